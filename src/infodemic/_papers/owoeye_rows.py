"""The two kinds of row in Owoeye's figures: a run of the vaccination game, and a bifurcation diagram."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import infodemic
from infodemic._papers.drawing import curves, grid
from infodemic._papers.plates import Drawing, Number, present
from infodemic._views.bifurcation_figures import bifurcation_figure
from infodemic._views.style import GREY, INK

RANGES = {"r": (0.05, 5), "mu": (0.005, 0.3), "epsilon": (0.02, 0.8), "delta": (0.5, 0.99), "alpha": (0, 5)}
_POINTS = {"fold": "fold", "hopf": "Hopf point", "branch": "branch point"}


def game(values: Mapping[str, float]) -> infodemic.Model:
    return infodemic.load("vaccination-game").with_values(**values)


@cache
def _continued(name: str, fixed: tuple[tuple[str, float], ...]) -> Any:
    return infodemic.bifurcations(game(dict(fixed)), vary={name: RANGES[name]}, orbits=False)


def branches(name: str, values: Mapping[str, float]) -> Any:
    """The diagram in one parameter. Several figures share each, so it is computed once."""
    return _continued(name, tuple(sorted(item for item in values.items() if item[0] != name)))


def spelt(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:g}" for name, value in values.items()) or "baseline"


def ripples(level: xr.DataArray) -> tuple[float, float]:
    """The period of a small oscillation, and its growth in one period. The start's other modes are left to fade."""
    later = level[len(level) // 4 :]
    values, times = later.values, later["time"].values
    rising = np.diff(values) > 0
    turns = 1 + np.flatnonzero(rising[:-1] != rising[1:])
    swings = np.abs(np.diff(values[turns]))
    return 2 * float(np.diff(times[turns]).mean()), float((swings[-1] / swings[0]) ** (2 / (len(swings) - 1)))


@dataclass(frozen=True)
class Run:
    """`start` is "baseline", "mixed" for the low equilibrium with 0 < phi < 1, "cycle" for the orbit that a run from
    there tends to, or a parameter for its nearest fold. A `ripple` is too small to see beside the other states.
    """

    panels: str
    values: Mapping[str, float]
    days: float
    start: str = "baseline"
    periodic: bool = False
    ripple: bool = False

    @cached_property
    def run(self) -> xr.Dataset:
        return infodemic.simulate(self.model, times=np.linspace(0, self.days, 5001))

    @cached_property
    def model(self) -> infodemic.Model:
        model = game(self.values)
        if self.start == "baseline":
            return model
        if self.start == "cycle":
            orbit = infodemic.cycle(replace(self, start="mixed").model).orbit
            return model.with_values(**{name: orbit[name][0].item() for name in model.states})
        if self.start == "mixed":
            mixed = [rest.state for rest in infodemic.equilibria(model) if rest.isolated and 0 < rest.state["phi"] < 1]
            state = dict(min(mixed, key=lambda state: state["I_B"]))
        else:
            folds = [point for point in branches(self.start, self.values).points if point.type == "fold"]
            state = dict(min(folds, key=lambda fold: abs(fold.value - self.values[self.start])).state)
        nudge = 0.01 * state["I_B"]
        return model.with_values(**state | {"I_B": state["I_B"] + nudge, "I_G": state["I_G"] - nudge})

    def draw(self, left: Axes, right: Axes) -> None:
        model, run, times = self.model, self.run, self.run["time"].values
        names, label = (["I_B"], "I_B, share of people") if self.ripple else (model.states, "share of people; phi")
        curves(left, run, names, xlabel="time (days)", ylabel=label)
        left.set_title(f"{self.panels}   {spelt(self.values)}")
        if run["I_B"].max() < 1e-4:
            left.set_yscale("log")
            left.yaxis.set_major_formatter("{x:g}")
        right.axhline(1, color=GREY, linewidth=0.6)
        for ax in left, right:
            ax.locator_params("x", nbins=4)
        effective = present(infodemic.thresholds(model, times=times).effective)
        right.plot(times, effective["disease"], color=INK, linewidth=0.8)
        right.set(xlabel="time (days)", ylabel="effective number Re", xlim=(0, self.days))

    def numbers(self) -> list[Number]:
        run, times = self.run, self.run["time"].values
        numbers = [Number(f"{self.panels}: last {name}", run[name][-1].item()) for name in ("I_B", "V")]
        if self.start in RANGES and run["phi"].max() > 0.5:
            numbers.append(Number(f"{self.panels}: day on which phi passes 0.5", times[run["phi"].values > 0.5][0]))
        if self.ripple and not self.periodic:
            period, growth = ripples(run["I_B"])
            numbers.append(Number(f"{self.panels}: days between peaks", period))
            numbers.append(Number(f"{self.panels}: ratio of a swing of I_B to the one before", growth))
        if self.periodic:
            numbers.append(
                Number(
                    f"{self.panels}: period of the cycle that the run tends to, in days",
                    present(infodemic.cycle(self.model).period),
                )
            )
        return numbers


@dataclass(frozen=True)
class Diagram:
    """`printed` holds the thesis's points: their true type, their value, and an erratum or nothing."""

    panels: str
    name: str
    values: Mapping[str, float]
    printed: tuple[tuple[str, str, str], ...] = ()

    def draw(self, left: Axes, right: Axes) -> None:
        diagram = branches(self.name, self.values)
        for ax, state in (left, "I_B"), (right, "V"):
            bifurcation_figure(diagram, ax, [state])
            ax.set(title="", ylabel=f"{state}, share of people")
            if legend := ax.get_legend():
                legend.remove()
        # The state where all are misinformed lies far above the branches that matter.
        left.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
        left.set(ylim=(0, 0.9), yticks=[0, 0.02, 0.1, 0.2, 0.4, 0.8], ylabel="I_B, share (√ scale)")
        left.set_title(f"{self.panels}   {spelt(self.values)}".strip())
        handles, labels = left.get_legend_handles_labels()
        found = dict(zip(labels, handles, strict=True))
        entries = {label: found[label] for label in sorted(found, key=lambda label: ("point" in label, label.lower()))}
        right.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)

    def numbers(self) -> list[Number]:
        diagram, numbers = branches(self.name, self.values), []
        unprinted = list(diagram.points)
        for kind, text, erratum in self.printed:
            point = min((p for p in diagram.points if p.type == kind), key=lambda p: abs(p.value - float(text)))
            unprinted = [other for other in unprinted if other is not point]
            numbers.append(Number(self._describe(point), point.value, text, erratum))
        # The all-misinformed states at phi = 0 and 1 can bifurcate at one value, which is listed once.
        others = {(self._describe(point), round(point.value, 9)) for point in unprinted}
        return numbers + [Number(what, value) for what, value in sorted(others, key=lambda other: other[::-1])]

    def _describe(self, point: Any) -> str:
        kind = f"{point.criticality} Hopf point" if point.type == "hopf" else _POINTS[point.type]
        return f"{kind} in {self.name} ({spelt(self.values)})"


def rows(*parts: Run | Diagram) -> Drawing:
    figure, axes = grid(len(parts), 2, height=2.7)
    for part, left, right in zip(parts, axes[::2], axes[1::2], strict=True):
        part.draw(left, right)
    return figure, [number for part in parts for number in part.numbers()]
