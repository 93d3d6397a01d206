"""Running a batch in slices. Between slices Python can be interrupted, and looks at lanes that crawl."""

from collections.abc import Callable

import numpy as np

from infodemic._engine import layout
from infodemic._engine.driver import abandon, advance
from infodemic._engine.lane import Work
from infodemic._engine.program import Program

MAX_STEPS = 50_000_000

_SLICE = 8192
_SLICE_WHILE_STIFF = 64
_STIFF_PACE = 0.01
# An implicit step, taken from Python, costs about this many Taylor steps.
_IMPLICIT_COST = 100
# Steps still to go above which an implicit solver pays: at first, and once it has been compiled.
_WORTH_SWITCHING, _WORTH_RESUMING = 1e6, 1e4


def run_batch(
    program: Program,
    batch: layout.Batch,
    rtol: float,
    atol: float,
    most_steps: int,
    interrupted: Callable[[], bool],
) -> None:
    plan = program.plan
    work = program.new_work(rtol, atol, batch.times[-1])
    scratch = layout.unshared(2 * plan.order + 2)
    jobs, times = [-1.0] * program.lanes, [0.0] * program.lanes
    steps, stiff = [0] * program.lanes, [False] * program.lanes
    budget = _SLICE
    while not advance(plan, batch, work, scratch, budget) and not interrupted():
        taken, budget = budget, _SLICE
        for lane, job in enumerate(work[layout.JOB].tolist()):
            if job != jobs[lane] or job < 0:
                jobs[lane], steps[lane], stiff[lane] = job, 0, False
            else:
                steps[lane] += taken
                now = work[layout.T, lane]
                remaining = (batch.times[-1] - now) / max(now - times[lane], 1e-200) * taken
                pace = _pace(plan, work, lane)
                if steps[lane] > most_steps:
                    abandon(plan, batch, work, lane, layout.EXHAUSTED, int(pace.argmax()))
                elif now == times[lane] and (stiff[lane] or pace.max() >= _STIFF_PACE):
                    abandon(plan, batch, work, lane, layout.STALLED, int(pace.argmax()))
                elif remaining > (_WORTH_RESUMING if stiff[lane] else _WORTH_SWITCHING) and pace.max() < _STIFF_PACE:
                    from infodemic._engine.stiff import Stretch  # SciPy's solvers are slow to import

                    stretch = Stretch(program, batch, work, lane, rtol)
                    stretch.run(interrupted)
                    if stretch.stuck and work[layout.JOB, lane] >= 0:
                        abandon(plan, batch, work, lane, layout.STALLED, int(pace.argmax()))
                    steps[lane] += _IMPLICIT_COST * max(stretch.steps, 10)
                    stiff[lane], budget = True, _SLICE_WHILE_STIFF
            times[lane] = work[layout.T, lane]


def _pace(plan: layout.Plan, work: Work, lane: int) -> Work:
    """Each state's relative change over the last step. Short steps that change little mean stiffness."""
    series = work[plan.table :, lane][: plan.n_states * (plan.order + 1)].reshape(plan.n_states, -1)
    with np.errstate(all="ignore"):
        size = np.abs(series[:, 0])
        floor = np.where(plan.group_of < 0, work[layout.NEGLIGIBLE, lane], 0.0)
        # A logarithm far below 0 may fall fast without making any work.
        scale = np.where(plan.kinds == layout.PLAIN, size + floor, np.maximum(1.0, size))
        pace = np.nan_to_num(np.abs(series[:, 1]) * work[layout.SIZE, lane] / scale)
    return pace[: plan.n_states - plan.n_tallies]
