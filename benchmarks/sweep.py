"""10,000 runs of vaccination-game beside heyoka's batch mode and SciPy's solve_ivp, at equal measured error.

infodemic runs at rtol 1e-8. Each peer gets the loosest tolerance on a ladder at which its error is at most
1.5 times ours, so any slack favours the peer. The error is the largest over all states and runs, against heyoka
at machine precision. Both peers are given the logit of phi.
"""

import statistics
from collections.abc import Callable

import heyoka
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.special import expit
from timing import alternate, median_ratio, report

import infodemic

Array = NDArray[np.float64]

DAYS = 365.0
GRID = {"r": np.linspace(0.1, 1.0, 100), "mu": np.linspace(0.05, 0.2, 100)}
POINTS = np.stack(np.meshgrid(*GRID.values(), indexing="ij"), axis=-1).reshape(-1, 2)
SCIPY_SAMPLE = slice(None, None, 97)
START = [0.3, 0.5, 0.19, 0.01, 0.0, 0.0]
MODEL = infodemic.load("vaccination-game")


def field(state: list, r: object, mu: object, logistic: Callable) -> list:
    s_g, s_b, i_g, i_b, v, z = state
    good, informed, misinformed = s_g + i_g, 0.04 * s_g * i_b, 0.37 * s_b * i_b
    breakthrough, misled = 0.004 * v * i_b, mu * s_g * (s_b + i_b)
    educated, vaccinated = 0.4 * good * i_b, logistic(z) * s_g
    return [
        0.07 * i_g - informed - misled - vaccinated,
        0.07 * i_b - misinformed + misled,
        informed - 0.07 * i_g + educated,
        misinformed + breakthrough - 0.07 * i_b - educated,
        vaccinated - breakthrough,
        good + i_g + i_b - r * v,
    ]


def natural(final: Array) -> Array:
    return np.column_stack([final[:, :5], expit(final[:, 5])])


def with_infodemic(workers: int) -> Array:
    grid = infodemic.sweep(MODEL, vary=GRID, until=DAYS, rtol=1e-8, atol=1e-10, workers=workers)
    return np.column_stack([grid[name].values.ravel() for name in MODEL.states])


def with_heyoka(tolerance: float) -> Callable[[], Array]:
    states, lanes = heyoka.make_vars(*"abcdef"), heyoka.recommended_simd_size()
    system = list(zip(states, field(states, heyoka.par[0], heyoka.par[1], heyoka.sigmoid), strict=True))
    start = np.repeat(np.array(START)[:, None], lanes, axis=1)
    solver = heyoka.taylor_adaptive_batch(system, start, tol=tolerance)
    batches = np.ascontiguousarray(POINTS.reshape(-1, lanes, 2).transpose(0, 2, 1))

    def run() -> Array:
        final = np.empty((len(batches), 6, lanes))
        state, parameters = solver.state, solver.pars
        for i, batch in enumerate(batches):
            state[:], parameters[:] = start, batch
            solver.set_time(0.0)
            solver.propagate_until(DAYS)
            final[i] = state
        return natural(final.transpose(0, 2, 1).reshape(-1, 6))

    return run


def with_scipy(tolerance: float) -> Callable[[], Array]:
    def one(r: float, mu: float) -> Array:
        def rates(_: float, y: Array) -> list:
            return field(y.tolist(), r, mu, expit)

        return solve_ivp(rates, (0, DAYS), START, "DOP853", rtol=tolerance, atol=tolerance / 100).y[:, -1]

    return lambda: natural(np.array([one(r, mu) for r, mu in POINTS[SCIPY_SAMPLE].tolist()]))


def matched(name: str, peer: Callable[[float], Callable[[], Array]], truth: Array, ours: Array) -> Callable[[], Array]:
    goal = np.abs(ours - truth).max()
    for tolerance in np.logspace(-6, -13, 15):
        run = peer(tolerance)
        if (error := np.abs(run() - truth).max()) <= 1.5 * goal:
            print(f"{name}: tolerance {tolerance:.1e}, error {error:.1e}; ours on the same runs {goal:.1e}")
            return run
    raise SystemExit(f"{name} cannot reach an error of {goal:.1e}")


def main() -> None:
    truth, ours = with_heyoka(1e-16)(), with_infodemic(1)
    contenders = {
        "one": lambda: with_infodemic(1),
        "heyoka": matched("heyoka", with_heyoka, truth, ours),
        "two": lambda: with_infodemic(2),
        "scipy": matched("solve_ivp", with_scipy, truth[SCIPY_SAMPLE], ours[SCIPY_SAMPLE]),
    }
    seconds = alternate(contenders, rounds=15)
    print(f"infodemic, one thread: {statistics.median(seconds['one']) / len(POINTS) * 1e6:.1f} microseconds a run")
    scipy_scale = len(POINTS) / len(POINTS[SCIPY_SAMPLE])
    for what, ratio, target in (
        ("speed beside heyoka's batch mode", median_ratio(seconds["heyoka"], seconds["one"]), 1),
        ("speed beside solve_ivp", scipy_scale * median_ratio(seconds["scipy"], seconds["one"]), 300),
        ("two threads beside one", median_ratio(seconds["one"], seconds["two"]), 1.7),
    ):
        report(what, f"{ratio:.2f} x", f"{target} x", ratio >= target)


if __name__ == "__main__":
    main()
