"""Sweeps of 10,000 runs beside four peers, at equal measured error, in CPU time.

infodemic runs at rtol 1e-8. Each peer gets the loosest tolerance on a ladder at which its error is at most 1.5 times
ours on the same runs. The error is the largest over all states and runs, against heyoka at machine precision.
The slower peers do a sample of the runs.
"""

import statistics
import time
from collections.abc import Callable

import numpy as np
from sweeps import peers
from sweeps.cases import Array, Case, cases
from timing import alternate, median_ratio, report

import infodemic

PEERS = {
    "heyoka's batch mode": (peers.heyoka_batch, 1),
    "diffrax with vmap": (peers.diffrax_vmap, 37),
    "libroadrunner": (peers.roadrunner, 97),
    "SciPy's solve_ivp": (peers.solve_ivp, 397),
}


def ours(case: Case, workers: int = 1) -> Array:
    grid = infodemic.sweep(case.model, vary=case.grid, until=case.until, rtol=1e-8, atol=1e-10, workers=workers)
    return np.column_stack([grid[name].values.ravel() for name in case.model.states])


def matched(peer: Callable[..., peers.Run], case: Case, every: int, truth: Array, goal: float) -> tuple[peers.Run, str]:
    for tolerance in np.logspace(-6, -14, 17):
        run = peer(case, case.points[::every], tolerance)
        if (error := np.abs(run() - truth[::every]).max()) <= 1.5 * goal:
            break
    return run, f"errors {goal:.0e} and {error:.0e}"


def compare(case: Case) -> None:
    truth = peers.heyoka_batch(case, case.points, 1e-16)()
    errors = np.abs(ours(case) - truth)
    for name, (peer, every) in PEERS.items():
        run, accuracy = matched(peer, case, every, truth, errors[::every].max())
        rounds = 21 if every == 1 else 3
        seconds = alternate({"ours": lambda: ours(case), "peer": run}, rounds, clock=time.process_time)
        ratio = median_ratio(seconds["peer"], seconds["ours"]) * len(truth) / len(truth[::every])
        if every == 1:
            each = statistics.median(seconds["ours"]) / len(truth) * 1e6
            report(f"`{case.name}`, one run", f"{each:.1f} µs")
            report(f"`{case.name}`, speed over {name} ({accuracy})", f"{ratio:.2f}", "1.5", ratio >= 1.5)
        else:
            report(f"`{case.name}`, speed over {name} ({accuracy})", f"{float(f'{ratio:.2g}'):,g}")


def main() -> None:
    first = cases()[0]
    seconds = alternate({"one": lambda: ours(first), "two": lambda: ours(first, 2)}, rounds=21)
    ratio = median_ratio(seconds["one"], seconds["two"])
    report(f"`{first.name}`, two threads over one, in wall time", f"{ratio:.2f}", "1.7", ratio >= 1.7)
    for case in cases():
        compare(case)


if __name__ == "__main__":
    main()
