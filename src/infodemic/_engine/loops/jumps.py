"""Head counts in a well-mixed population, one jump at a time: Gillespie's direct method."""

from typing import Any, NamedTuple

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.chance import draw_many, exponential, pick, uniform
from infodemic._engine.loops.clock import arrive, reach_horizon, round_wanted
from infodemic._engine.loops.drift import drift
from infodemic._engine.loops.layout import Floats, Integers, Plan
from infodemic._engine.native import call, compiled, inlined, signed
from infodemic._engine.native import unsigned as _u

DRAWS = 256


class Moves(NamedTuple):
    """What each channel adds to which slots, padded to one width."""

    slots: Integers
    amounts: Floats
    burst: int  # the model's own code for many jumps
    draws: int  # the first slot of its random numbers
    watched: Integers  # the slots of the counts that any rate depends on
    leap: float  # the share by which a leap may change a count or a rate; 0 for exact runs
    saved: Floats  # scratch, as long as the work array
    intensities: Floats  # scratch, one for each channel


Run = Any  # a pointer to the plan, the sums, the batch and the moves


@inlined
def _fire(plan: Plan, moves: Moves, work: Floats, ticket: float) -> bool:
    """Make one jump. False if it took someone from an empty compartment."""
    channel, sound = pick(work, plan.running_totals, plan.n_channels - 1, ticket), True
    for k in range(moves.slots.shape[1]):
        slot = _u(moves.slots[_u(channel), k])
        work[slot] += moves.amounts[_u(channel), k]
        if work[slot] < 0:
            work[at.CULPRIT], sound = channel, False
    return sound


@compiled
def _burst(run: Run, work: Floats, most: int) -> int:
    """Up to `most` jumps while rates are constant between them. Gives FIRE if the next is beyond the horizon."""
    plan, _, batch, moves = run[0]
    stream, draws, status, done = batch.stream, work[moves.draws :], at.GO, 0
    while done < most and status == at.GO:
        first = int(work[at.DRAWN])
        if first == 0:
            draw_many(stream, draws, signed(DRAWS))
        first = max(first, 1)
        work[at.DRAWS_END] = min(DRAWS, first + most - done) - 1
        turn = call(moves.burst, work, 0)
        done += turn - first
        # The jump at which that stopped is made here, with every check.
        flags = call(plan.rates, work, 0)
        total = work[plan.running_totals + plan.n_channels - 1]
        then = work[at.T] + work[plan.states] / total
        if flags:
            status = at.STOP if flags & at.DUE else at.BAD_RATE
        elif not then < work[at.HORIZON]:
            work[plan.states] = max(work[plan.states] - total * (work[at.HORIZON] - work[at.T]), 1e-300)
            status = at.FIRE
        else:
            status = at.GO if _fire(plan, moves, work, draws[turn] * total) else at.EMPTY
            work[at.T], work[plan.states], turn, done = then, draws[DRAWS + turn], turn + 1, done + 1
        work[at.DRAWN] = turn % DRAWS
    work[at.STEPS] += done
    work[at.EVENTS] += done
    return status


@compiled
def glide(run: Run, work: Floats, longest: float) -> int:
    plan, sums, batch, _ = run[0]
    return drift(plan, sums, batch.stages, work, longest)


@compiled
def exact(run: Run, work: Floats, most: int) -> int:
    plan, sums, batch, moves = run[0]
    if not plan.continuous:
        status = _burst(run, work, most)
        if status == at.FIRE:
            reach_horizon(plan, sums, work)
            return at.STOP
        return status
    work[at.STEPS] += 1
    status = glide(run, work, np.inf)
    if status < at.FAILED and call(plan.rates, work, 0) & at.INVALID:
        return at.BAD_RATE
    if status != at.FIRE:
        return status
    work[plan.states] = exponential(batch.stream)
    total = work[plan.running_totals + plan.n_channels - 1]
    if total > 0:
        work[at.EVENTS] += 1
        if not _fire(plan, moves, work, uniform(batch.stream) * total):
            return at.EMPTY
    return at.STOP if plan.n_guards + plan.n_events else at.GO


@compiled
def settle(run: Run, work: Floats) -> int:
    plan, sums, batch, _ = run[0]
    while True:
        status = arrive(plan, sums, batch, work)
        if status == at.RESET:
            if not round_wanted(plan, batch, work):
                return at.BAD_JUMP
            for i in range(plan.n_compartments):
                work[plan.counts + i] = work[plan.wanted + i]
        elif status != at.RECORDED:
            return status
