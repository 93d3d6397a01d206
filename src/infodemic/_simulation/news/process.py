"""The one call that runs news items."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from infodemic._arguments import seed_of, whole
from infodemic._engine.loops import forwarding
from infodemic._engine.loops.forwarding import Item
from infodemic._errors import InputError, suggestion, warn
from infodemic._model.entry import Entry
from infodemic._simulation.ensemble import MAX_RUNS
from infodemic._simulation.news import limit
from infodemic._simulation.news.items import SATURATION, Items, at_least_zero, read_items
from infodemic._simulation.options import check_size, output_times, positive

# The options that each method takes, beyond those of all.
METHODS = {
    "filippov": (),
    "latched": (),
    "tracking": ("epsilon", "n_max", "runs", "rng"),
    "branching": ("readers", "n_max", "runs", "rng"),
}
_MOST_STEPS = 1e9
_SLICE = 5_000_000


def news(
    items: Items | None = None,
    *,
    method: str = "filippov",
    until: float | None = None,
    step: float | None = None,
    times: ArrayLike | None = None,
    infected: float = 0.0,
    a: float = SATURATION,
    C: float = 2.0,
    delta_psi: float = 0.05,
    delta_theta: float = 0.05,
    psi: float | None = None,
    theta: float | None = None,
    epsilon: float | None = None,
    readers: int | None = None,
    n_max: int | None = None,
    runs: int | None = None,
    rng: Any = None,
) -> xr.Dataset:
    """Follow unread copies `psi` and all copies `theta`, per reader, of each item while a share `infected` is ill.

    `items` maps names to eta, p, q, w and u, as in `with_news`. "branching" follows one item from `readers` readers
    until no copy is unread; "tracking" has the constant step `epsilon`, and replaces an item that fades; "filippov"
    is its limit, and "latched" the cycle in which a replacement runs to its end. The attribute "shift" is what
    the items add to the transmission rate.
    """
    if method not in METHODS:
        raise InputError(f"there is no method '{method}' for news. {suggestion(str(method), METHODS)}")
    for name, value in {"epsilon": epsilon, "readers": readers, "n_max": n_max, "runs": runs, "rng": rng}.items():
        if value is not None and name not in METHODS[method]:
            raise InputError(f"{name} does not apply to the method '{method}'. Leave it out.")
    if at_least_zero(Entry(infected, ("infected",))) > 1:
        raise InputError(f"infected is {infected:g}. It is a share: choose one from 0 to 1.")
    settings, grid = read_items(items), output_times(until, step, times)
    shared = Item(
        eta=0.0,
        a=at_least_zero(Entry(a, ("a",))),
        C=positive("C", C),
        delta_psi=positive("delta_psi", delta_psi),
        delta_theta=positive("delta_theta", delta_theta),
        n_max=whole("n_max", 50 if n_max is None else n_max, 1000),
        epsilon=positive("epsilon", 1e-4 if epsilon is None else epsilon) if method == "tracking" else 0.0,
        readers=float(whole("readers", 200 if readers is None else readers, _MOST_STEPS)),
    )
    first = at_least_zero(Entry(delta_psi if psi is None else psi, ("psi",)))
    start = first, at_least_zero(Entry(delta_theta if theta is None else theta, ("theta",)))
    each = [shared._replace(eta=s["eta"] * (s["p"] * infected + s["q"])) for s in settings.values()]
    reach = np.array([item.eta / (item.a * item.eta + 1) for item in each])
    influence = np.array([s["w"] + s["u"] * infected for s in settings.values()])
    attrs = {"method": method, "shift": float(reach @ influence)}
    count = 1 if runs is None else whole("runs", runs, MAX_RUNS)
    check_size([count, len(each), len(grid), 2], "Ask for fewer runs or times.")
    if METHODS[method]:
        attrs["rng"] = seed = seed_of(rng)
        records, measures = _random(each, start, grid, count, seed)
    else:
        records = np.array([[limit.course(item, *start, method == "latched", grid) for item in each]])
        measures = [[limit.cycle(item, *start, method == "latched") for item in each]]
    variables: dict[str, Any] = {k: (("run", "item", "time"), records[..., i]) for i, k in enumerate(("psi", "theta"))}
    variables |= {k: (("run", "item"), [[item[k] for item in run] for run in measures]) for k in measures[0][0]}
    variables |= {"reach": ("item", reach), "influence": ("item", influence)}
    result = xr.Dataset(variables, {"run": np.arange(count), "item": list(settings), "time": grid}, attrs)
    return result.isel(run=0, drop=True) if runs is None else result


def _random(
    items: list[Item], start: tuple[float, float], times: np.ndarray, runs: int, seed: int
) -> tuple[np.ndarray, list[list[dict[str, float]]]]:
    shared = items[0]
    if shared.epsilon * max(shared.C, 1) > 0.5 or (shared.epsilon and times[-1] / shared.epsilon > _MOST_STEPS):
        raise InputError(
            f"epsilon is {shared.epsilon:g}. It may be at most 0.5 and 0.5 / C, and make {_MOST_STEPS:,.0f} steps."
        )
    if (keenest := max(item.eta for item in items)) > shared.n_max:
        warn(f"a reader makes at most n_max = {shared.n_max} copies, and an item asks for {keenest:g}. Raise n_max.")
    if shared.epsilon:
        steps = np.rint(times / shared.epsilon)
    else:
        # Time is the logarithm of the readers' growth, which makes it the time of the limit. Copies are whole.
        steps = np.rint(shared.readers * np.expm1(np.minimum(times, 100)))
        start = round(start[0] * shared.readers) / shared.readers, round(start[1] * shared.readers) / shared.readers
    key = np.random.SeedSequence(seed).generate_state(2, np.uint64).tolist()
    records = np.empty((runs, len(items), len(times), 2))
    return records, [
        [_one(item, start, steps, records[run, i], [*key, run * 1000 + i]) for i, item in enumerate(items)]
        for run in range(runs)
    ]


def _one(
    item: Item, start: tuple[float, float], steps: np.ndarray, record: np.ndarray, seeds: list[int]
) -> dict[str, float]:
    state, stream = np.zeros(forwarding.N_ENTRIES), np.zeros(4, dtype=np.uint64)
    state[[forwarding.PSI, forwarding.THETA, forwarding.THETA_MAX]] = *start, start[1]
    while state[forwarding.OUTPUT] < len(steps):
        if state[forwarding.STEP] > _MOST_STEPS:
            raise InputError(f"an item is still unread after {_MOST_STEPS:,.0f} readers, the limit. End earlier.")
        forwarding.forward(item, np.array(seeds, dtype=np.uint64), stream, state, steps, record, _SLICE)
    measures = {"theta_max": state[forwarding.THETA_MAX]}
    if not item.epsilon:
        readers = item.readers + state[forwarding.STEP]
        return measures | {"readers": readers, "copies": round(readers * state[forwarding.THETA])}
    span, gaps = (
        state[forwarding.LAST_REPLACEMENT] - state[forwarding.FIRST_REPLACEMENT],
        state[forwarding.REPLACEMENTS] - 1,
    )
    return measures | {"period": item.epsilon * span / gaps if gaps > 0 else math.nan}
