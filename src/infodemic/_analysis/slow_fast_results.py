"""What slow_fast gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from infodemic._analysis.field import Array, Mask, Range
from infodemic._analysis.plain import plain
from infodemic._summary import Summarised


@dataclass(frozen=True)
class ReducedEquilibrium:
    """`stable` and `eigenvalues` are those of the slow flow; `attracting` says whether the branch attracts there."""

    state: Mapping[str, float]
    stable: bool | None
    eigenvalues: tuple[complex, ...]
    attracting: bool | None


@dataclass(frozen=True)
class ManifoldBranch:
    """Fast equilibria along the driver's `value`. `attracts` lists the ranges of it in which they attract.

    `flow` is the reduced flow on this branch from the initial slow state, if the branch exists there.
    """

    name: str
    value: Array
    state: Mapping[str, Array]
    attracting: Mask
    attracts: tuple[Range, ...]
    equilibria: tuple[ReducedEquilibrium, ...] = ()
    flow: xr.Dataset | None = None


@dataclass(frozen=True)
class Jump:
    """A predicted change of branch: after a `delay` on one that repels, at a `fold`, or at a `crossing` of two."""

    type: str
    time: float
    slow_time: float | None
    leaves: str | None
    enters: str | None
    state: Mapping[str, float]


@dataclass(frozen=True)
class SlowFast(Summarised):
    """`driver` is the slow state against which the branches are given. Slow time is `small_parameter` times t.

    `prediction` is the singular limit of `run`. `swaps` gives the times at which rival states are equal in the run.
    """

    model: str
    fast: tuple[str, ...]
    slow: tuple[str, ...]
    driver: str
    small_parameter: str | None
    branches: tuple[ManifoldBranch, ...]
    jumps: tuple[Jump, ...]
    swaps: Mapping[str, Array]
    run: xr.Dataset
    prediction: xr.Dataset
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self))
