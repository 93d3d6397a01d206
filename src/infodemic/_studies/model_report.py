"""The report on a model."""

from collections.abc import Mapping
from dataclasses import replace

from infodemic._analysis.continuation import bifurcations
from infodemic._analysis.field import Range
from infodemic._analysis.invasion import thresholds
from infodemic._analysis.one_parameter import Bifurcations
from infodemic._analysis.steady_states import equilibria
from infodemic._analysis.two_parameters import BifurcationMap
from infodemic._errors import ComputationError, InputError
from infodemic._model.expression import names_in
from infodemic._model.model import Model
from infodemic._simulation.simulate import simulate
from infodemic._studies.attempts import Attempts
from infodemic._studies.report_defaults import USUAL_LENGTH, likely_ranges, telling_length
from infodemic._views.analysis_blocks import bifurcation_blocks, equilibrium_blocks, formula_blocks, threshold_blocks
from infodemic._views.model_blocks import diagram_blocks, equation_blocks, value_blocks
from infodemic._views.page import Block, code, image, notes, page, paragraph
from infodemic._views.run_figures import time_course

SECONDS = 15.0  # for each computation
_ASKED_SECONDS = 120.0


def model_page(
    model: Model, *, until: float | None, vary: Mapping[str, Range] | None, population: float | None, time: float | None
) -> str:
    course = _time_course(model, until, population)
    driven = "t" in names_in(*model._equations.rates.values())
    time = 0.0 if time is None and driven else time
    held = (
        [] if time is None else notes([f"Time is held at t = {time:g}, so this is the model as it is at that moment."])
    )
    diagram = _bifurcations(model, vary, time)
    sections = {
        "Flow diagram": [*map(paragraph, filter(None, [model.description])), *diagram_blocks(model)],
        "Equations": equation_blocks(model),
        "Parameters": value_blocks(model),
        "Time course": course,
        "Thresholds": _thresholds(model, time) + held * bool(model.contagions),
        "Equilibria": _equilibria(model, time) + held,
        "Bifurcation diagram": diagram + held,
        "Source": [*map(paragraph, filter(None, [model.citation])), code(model.to_toml(), "The model file")],
    }
    parts = [_count(len(model.states), "state"), _count(len(model.parameters), "parameter")]
    return page(model.title or model.name, f"The model {model.name}, with {' and '.join(parts)}", sections)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _time_course(model: Model, until: float | None, population: float | None) -> list[Block]:
    attempts = Attempts(SECONDS if until is None else _ASKED_SECONDS, "infodemic simulate")
    if until is None:
        until = Attempts(SECONDS, "").run(lambda: telling_length(model)) or USUAL_LENGTH

    def draw() -> list[Block]:
        run = simulate(model, until=until, step=_step(until), population=population)
        caption = "The differential equations, from the initial values."
        if any("new(" in text for text in model.observables.values()):
            caption += f" What counts a flow counts it over steps of {run['time'].values[1]:g}."
        figure = time_course(model, run)
        figure.axes[0].set_title("", loc="left")
        return [image(figure, caption)]

    return attempts.section(attempts.run(draw, asked=True))


def _step(until: float) -> float | None:
    """The usual steps are too coarse for a short run that swings."""
    return until / 500 if isinstance(until, int | float) and 0 < until < 50 else None


def _thresholds(model: Model, time: float | None) -> list[Block]:
    attempts = Attempts(SECONDS, "infodemic thresholds")
    if (result := attempts.run(lambda: thresholds(model, time=time))) is None:
        return attempts.section(None)
    blocks = threshold_blocks(result)
    blocks[2:2] = attempts.run(lambda: formula_blocks(result), "No formulas") or []
    return attempts.section(blocks)


def _equilibria(model: Model, time: float | None) -> list[Block]:
    attempts = Attempts(SECONDS, "infodemic equilibria")
    return attempts.section(attempts.run(lambda: equilibrium_blocks(equilibria(model, time=time))))


def _bifurcations(model: Model, vary: Mapping[str, Range] | None, time: float | None) -> list[Block]:
    attempts = Attempts(SECONDS if vary is None else _ASKED_SECONDS, "infodemic bifurcations")
    if vary is None:
        result = _likely_diagram(model, time, attempts)
    else:
        result = attempts.run(lambda: bifurcations(model, vary=vary, time=time), asked=True)
    if isinstance(result, Bifurcations):
        found = result
        if attempts.run(lambda: found.orbits, "Periodic orbits are not drawn") is None:
            result = replace(found, _continue_orbits=tuple)
    if result is None:
        return attempts.section(None)
    chosen = notes(["The report chose this parameter and range. Give --vary NAME=LOW:HIGH for another."])
    return attempts.section(bifurcation_blocks(model, result)) + chosen * (vary is None)


def _likely_diagram(model: Model, time: float | None, attempts: Attempts) -> Bifurcations | BifurcationMap | None:
    """The first that shows a bifurcation or, if none does in the time allowed, the first that has a branch."""
    tried: list[Bifurcations | BifurcationMap] = []

    def search() -> None:
        failure: Exception = InputError("no rate depends on a parameter, so there is nothing to vary.")
        for name, span in likely_ranges(model, time):
            try:
                tried.append(bifurcations(model, vary={name: span}, time=time))
            except ComputationError as error:
                failure = error
            if tried and tried[-1].points:
                return
        if not tried:
            raise failure

    attempts.run(search)
    if tried:
        attempts.said.clear()  # the chosen diagram carries its own notes
    return max(tried, key=lambda each: (bool(each.points), bool(each.branches)), default=None)
