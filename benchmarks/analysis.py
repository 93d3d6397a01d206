"""Bifurcation diagrams of the vaccination game, with no settings. CPU time, so that other work does not count."""

import statistics
import time
import warnings
from collections.abc import Callable

from timing import report

import infodemic

MODEL = infodemic.load("vaccination-game")
RISK = {"r": (0.05, 5.0)}


def seconds(run: Callable[[], object], rounds: int) -> float:
    """The median of some rounds, after one to warm up."""
    taken = []
    for _ in range(rounds + 1):
        start = time.process_time()
        run()
        taken.append(time.process_time() - start)
    return statistics.median(taken[1:])


def one_parameter() -> None:
    points = infodemic.bifurcations(MODEL, vary=RISK).points
    assert [point.type for point in points] == ["fold", "hopf", "branch", "hopf"]


def two_parameters() -> None:
    result = infodemic.bifurcations(MODEL, vary=RISK | {"epsilon": (0.02, 0.8)})
    assert result.complete
    assert "hopf-hopf" in [point.type for point in result.points]


def with_orbits() -> None:
    with warnings.catch_warnings(action="ignore", category=infodemic.InfodemicWarning):
        assert len(infodemic.bifurcations(MODEL, vary=RISK).orbits) == 2


for what, run, rounds, target in (
    ("`vaccination-game`, every branch of equilibria in r", one_parameter, 7, 1),
    ("curves and regimes in r and epsilon", two_parameters, 3, 15),
):
    taken = seconds(run, rounds)
    report(what, f"{taken:.2f} s", f"{target} s", taken < target)
report("the diagram in r with its periodic orbits", f"{seconds(with_orbits, 1):.1f} s")
