"""The equations of a mean field, integrated under the same clock as the random runs."""

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.clock import arrive
from infodemic._engine.loops.drift import drift
from infodemic._engine.loops.layout import Batch, Floats, Plan, Sums
from infodemic._engine.native import entrance


@entrance
def advance(plan: Plan, sums: Sums, batch: Batch, work: Floats, kept: Floats, budget: int) -> int:
    """Take up to `budget` steps. Gives DONE, PAUSED, RESET or a failure. `kept`, unless empty, gets every class."""
    status = at.STOP
    while status in (at.GO, at.STOP, at.RECORDED):
        if status != at.GO:
            status = arrive(plan, sums, batch, work)
            for i in range(kept.shape[1] if status == at.RECORDED else 0):
                kept[int(work[at.OUTPUT]) - 1, i] = work[plan.states + plan.n_states - kept.shape[1] + i]
        elif work[at.STEPS] >= batch.limit:
            return at.LIMIT
        elif budget == 0:
            return at.PAUSED
        else:
            budget -= 1
            work[at.STEPS] += 1
            status = drift(plan, sums, batch.stages, work, np.inf)
    return status
