"""The forecasts of every region from every origin: shared among a crew, and saved as they are made."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from infodemic._cluster.crew import crew
from infodemic._cluster.journal import Journal, Piece
from infodemic._inference.forecasting.forecaster import Forecaster, Outlook
from infodemic._inference.forecasting.reports import SATURDAY
from infodemic._inference.study import Source
from infodemic._studies.regions import Region, naming

Tasks = Sequence[tuple[Region, list[int]]]  # with the origins to forecast from

# A chunk follows the data from their start, so smaller ones would mostly repeat each other.
_LEAST_ORIGINS, _MOST_ORIGINS = 4, 26


@dataclass(frozen=True)
class Pass:
    place: str
    source: Forecaster
    outlooks: list[Outlook]


def settings_of(tasks: Tasks, weeks: int) -> dict[str, Any]:
    """All that decides the forecasts."""
    studies = [region.study for region, _ in tasks]
    return {
        "command": "backtest",
        "model": studies[0].model,
        "seed": studies[0].seed,
        "weeks": weeks,
        "regions": [region.name for region, _ in tasks],
        "origins": [origins for _, origins in tasks],
        "data": [{k: [one.time, one.value, one.cumulative] for k, one in region.data.items()} for region, _ in tasks],
        "population": [study.population for study in studies],
        "what is learnt": [[study.estimate, study.varying, study.from_] for study in studies],
    }


class _Passes:
    """Makes the forecasts of one task from some of its origins."""

    def __init__(self, tasks: Tasks, weeks: int) -> None:
        self.tasks, self.weeks = tasks, weeks
        self.several = len({region.name for region, _ in tasks}) > 1
        self.sources: list[Forecaster] = []
        self.save: Callable[[int, Outlook], None] = lambda index, outlook: None
        for region, origins in tasks:
            with naming(region.name if self.several else None):
                self.sources.append(Forecaster(region.study, region.data, origins[0]))

    def __reduce__(self) -> tuple[Any, ...]:
        """The series travel as they were read, without the files or tables that they came from."""
        tasks = [
            (replace(one, study=replace(one.study, data=dict.fromkeys(one.data, Source(None)))), origins)
            for one, origins in self.tasks
        ]
        return _Passes, (tasks, self.weeks)

    def __call__(self, item: tuple[int, list[int]], interrupted: Callable[[], bool]) -> list[Outlook]:
        index, chosen = item
        region, origins = self.tasks[index]
        week_end = SATURDAY if region.calendar.dated else origins[0]
        outlooks = []
        with naming(region.name if self.several else None):
            for outlook in self.sources[index].outlooks(chosen, origins[-1], self.weeks, week_end, interrupted):
                self.save(index, outlook)
                outlooks.append(outlook)
        return outlooks


def _piece(index: int, outlook: Outlook) -> Piece:
    words = json.dumps([outlook.doubts, outlook.oddities])
    return {"task": index, "origin": outlook.origin, "ends": outlook.ends, "draws": outlook.draws, "words": words}


def _outlook(piece: Piece) -> Outlook:
    doubts, oddities = json.loads(piece["words"])
    return Outlook(piece["origin"], piece["ends"], piece["draws"], tuple(doubts), oddities)


@threadpool_limits.wrap(limits=1)
def run_passes(
    tasks: Tasks, weeks: int, workers: int | None, executor: Any = None, journal: Journal | None = None
) -> list[Pass]:
    passes = _Passes(tasks, weeks)
    done = {(piece["task"], piece["origin"]): _outlook(piece) for piece in (journal.pieces() if journal else ())}
    left = [[origin for origin in origins if (i, origin) not in done] for i, (_, origins) in enumerate(tasks)]

    def keep(index: int, outlook: Outlook) -> None:
        if (index, outlook.origin) not in done:
            done[index, outlook.origin] = outlook
            if journal:
                journal.add(_piece(index, outlook))

    passes.save = keep  # in this process, each forecast is kept as soon as it is made
    with crew(workers, executor) as team:
        size = max(1, *map(len, left))
        if executor is not None:
            size = min(max(math.ceil(sum(map(len, left)) / team.size()), _LEAST_ORIGINS), _MOST_ORIGINS)
        items = [(i, origins[at : at + size]) for i, origins in enumerate(left) for at in range(0, len(origins), size)]
        for (index, _), outlooks in zip(items, team.map(passes, items), strict=True):
            for outlook in outlooks:
                keep(index, outlook)
    return [
        Pass(region.name, passes.sources[i], [done[i, origin] for origin in origins])
        for i, (region, origins) in enumerate(tasks)
    ]
