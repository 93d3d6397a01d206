"""Drawing the papers' figures into a folder, with a page that sets our numbers beside theirs."""

import os
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from infodemic._errors import InfodemicWarning, InputError, suggestion
from infodemic._papers import real_data
from infodemic._papers.index_page import write_index, write_record
from infodemic._papers.plates import Number, Paper, Plate
from infodemic._views.export import write_figure
from infodemic._views.style import look

PAPERS = ("dhiman", "owoeye", "qian", "bulai", "nair")


@dataclass(frozen=True)
class Reproduced:
    """One figure: its PNG `file` within the folder and its numbers, or else the reason why it was `skipped`."""

    paper: str
    plate: Plate
    file: str | None = None
    numbers: tuple[Number, ...] = ()
    warnings: tuple[str, ...] = ()
    skipped: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "paper": self.paper,
            "figure": self.plate.number,
            **{key: getattr(self.plate, key) for key in ("title", "stated", "chosen", "errata")},
            "file": self.file,
            "numbers": [asdict(number) | {"agrees": number.agrees} for number in self.numbers],
            "warnings": self.warnings,
            "skipped": self.skipped,
        }


@dataclass(frozen=True)
class Reproduction:
    """The result of `reproduce`: the page that was written, and every figure that this call drew or skipped."""

    index: Path
    figures: tuple[Reproduced, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"index": str(self.index), "figures": [figure.to_dict() for figure in self.figures]}


def reproduce(
    paper: str | None = None,
    *,
    out: str | os.PathLike[str] = "figures",
    data: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Reproduction:
    """Draw the figures of a paper, or of all five, as `out`/PAPER/figure-N.png and .pdf, and write index.html.

    The page also keeps the papers that were drawn into `out` before.
    Real series come from the folder `data`, or else from their publisher. A figure that lacks one is skipped.
    `progress` is told of each figure as it starts.
    """
    if paper is not None and paper not in PAPERS:
        raise InputError(f"paper: there is no paper '{paper}'. {suggestion(paper, PAPERS)}")
    folder, source = Path(out), None if data is None else Path(data)
    if source is not None and not source.is_dir():
        raise InputError(f"data: {source} is no folder. Give the one that holds cases/ and infodemic/.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out: {folder} is a file. Give a folder.")
    papers: dict[str, Paper] = {
        name: import_module(f"{__package__}.{name}").PAPER for name in ([paper] if paper else PAPERS)
    }
    read = cache(partial(real_data.read, folder=source))
    figures: list[Reproduced] = []
    for name, described in papers.items():
        for plate in described.plates:
            progress(f"{name}, figure {plate.number}: {plate.title}")
            figures.append(_draw(name, plate, folder, read))
        write_record(folder, name, described, [figure.to_dict() for figure in figures if figure.paper == name])
    return Reproduction(write_index(folder, PAPERS), tuple(figures))


@look()
def _draw(paper: str, plate: Plate, folder: Path, read: Callable[[str], pd.Series]) -> Reproduced:
    try:
        series = [read(name) for name in plate.needs]
    except real_data.UnavailableError as reason:
        return Reproduced(paper, plate, skipped=str(reason))
    # A doubt about a computation belongs beside its figure, where it is still seen when the terminal is gone.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InfodemicWarning)
        figure, numbers = plate.draw(*series)
    stem = f"{paper}/figure-{plate.number}"
    for kind in "png", "pdf":
        write_figure(folder / f"{stem}.{kind}", figure)
    doubts = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    return Reproduced(paper, plate, f"{stem}.png", tuple(numbers), doubts)
