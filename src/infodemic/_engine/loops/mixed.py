"""Runs of a well-mixed population, by leaps over many events where those are wanted and worth it."""

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.chance import poisson
from infodemic._engine.loops.clock import begin, fail, finish, reach_horizon
from infodemic._engine.loops.jumps import Moves, Run, exact, glide, settle
from infodemic._engine.loops.layout import Batch, Floats, Plan, Sums
from infodemic._engine.native import call, compiled, entrance, pointer_to, signed

MOST_PEOPLE = 2.0**53  # beyond this a count cannot change by one
_LEAST_LEAP = 20  # events; fewer are cheaper taken one by one
_BURST = 100_000


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def _leap_size(run: Run, work: Floats) -> float:
    """A time in which no count or rate is expected to change by more than its share, or 0 if it holds few events."""
    plan, _, _, moves = run[0]
    total, start, saved = work[plan.running_totals + plan.n_channels - 1], work[at.T], moves.saved
    # Traffic in both directions counts: were it the net flow, a leap could outlast the fluctuations it samples.
    for slot in moves.watched:
        saved[slot] = 0.0
    for channel in range(plan.n_channels):
        for k in range(moves.slots.shape[1]):
            saved[moves.slots[channel, k]] += work[plan.channels + channel] * abs(moves.amounts[channel, k])
    size = work[at.HORIZON] - start
    for slot in moves.watched:
        size = min(size, moves.leap * max(work[slot], 1.0) / saved[slot])
    _copy(work, saved)
    while size * total >= _LEAST_LEAP:
        if plan.continuous:
            work[plan.states] = 4 * size * total
            failed = glide(run, work, size) >= at.FAILED
            size, saved[at.SIZE] = 0.0 if failed else work[at.T] - start, work[at.SIZE]
            for j in range(plan.n_guards):  # a switch at the very end does not bear on this leap
                work[plan.sides + j] = saved[plan.sides + j]
        for channel in range(plan.n_channels):
            for k in range(moves.slots.shape[1]):
                work[moves.slots[channel, k]] += moves.amounts[channel, k] * saved[plan.channels + channel] * size
        smooth = call(plan.rates, work, 0) == 0
        for channel in range(plan.n_channels):
            before, after = saved[plan.channels + channel], work[plan.channels + channel]
            smooth &= abs(after - before) <= moves.leap * (3 * before + 1 / size)
        for i in range(plan.n_compartments):
            smooth &= work[plan.counts + i] >= 0
        _copy(saved, work)
        if smooth and size * total >= _LEAST_LEAP:
            return size
        size /= 2
    return 0.0


@compiled
def _half_leap(run: Run, work: Floats, size: float) -> None:
    plan, _, batch, moves = run[0]
    for channel in range(plan.n_channels):
        count = poisson(batch.stream, moves.intensities[channel] * size) if moves.intensities[channel] > 0 else 0.0
        for k in range(moves.slots.shape[1]):
            if moves.amounts[channel, k] < 0:
                count = min(count, work[moves.slots[channel, k]] // -moves.amounts[channel, k])
        for k in range(moves.slots.shape[1]):
            work[moves.slots[channel, k]] += count * moves.amounts[channel, k]
        work[at.EVENTS] += count


@compiled
def _coast(run: Run, work: Floats, end: float) -> int:
    """Let time pass until `end` with the counts held."""
    plan = run[0][0]
    if not plan.continuous:
        work[at.T] = end
        return at.GO
    left, status = work[plan.states], at.GO
    while work[at.T] < end and status == at.GO:
        horizon = work[at.HORIZON]
        work[plan.states], work[at.HORIZON] = np.inf, min(end, horizon)
        status = glide(run, work, np.inf)
        work[at.HORIZON] = horizon
        if status == at.STOP:
            status = settle(run, work) if work[at.T] < end else at.GO
    work[plan.states] = left
    return status


@compiled
def _leap(run: Run, work: Floats) -> int:
    plan, sums, _, moves = run[0]
    if call(plan.rates, work, 0) & at.INVALID:
        return at.BAD_RATE
    start, horizon, size = work[at.T], work[at.HORIZON], _leap_size(run, work)
    if size == 0:
        status = exact(run, work, signed(5 * _LEAST_LEAP))
        return at.STOP if status == at.GO and plan.n_events else status
    work[at.STEPS] += _LEAST_LEAP
    end = horizon if start + size >= horizon * (1 - 1e-15) else start + size
    # The variables see the counts of the start, the middle and the end for a quarter, a half and a quarter of the time.
    for quarter in range(4):
        if quarter == 2 and call(plan.rates, work, 0) & at.INVALID:
            return at.BAD_RATE
        if quarter % 2 == 0:
            for channel in range(plan.n_channels):
                # Anderson and Mattingly's two stages, which get means and variances right to second order.
                rate = work[plan.channels + channel]
                moves.intensities[channel] = 2 * rate - moves.intensities[channel] if quarter else rate
        status = _coast(run, work, end if quarter == 3 else start + size * (quarter + 1) / 4)
        if status == at.GO and quarter % 2 == 0:
            _half_leap(run, work, size / 2)
            status = settle(run, work) if plan.n_timed < plan.n_guards else at.GO
        if status != at.GO:
            return status
    if end == horizon and not plan.continuous:
        reach_horizon(plan, sums, work)
    for i in range(plan.n_compartments):
        if work[plan.counts + i] > MOST_PEOPLE:
            return fail(work, at.EXPLODED, i)
    return at.STOP


@entrance
def advance(plan: Plan, sums: Sums, batch: Batch, work: Floats, moves: Moves, budget: float) -> int:
    """Go on with the batch for about `budget` steps. Gives DONE, PAUSED or a failure."""
    run = pointer_to((plan, sums, batch, moves))
    while batch.progress[at.RUN] < len(batch.results):
        status = at.GO
        if not batch.progress[at.STARTED]:
            begin(plan, batch, work)
            status = at.STOP
        while status != at.DONE:
            before = work[at.STEPS]
            if status == at.STOP:
                status = settle(run, work)
            elif status != at.GO:
                return status
            elif before >= batch.limit:
                return at.LIMIT
            elif budget <= 0:
                return at.PAUSED
            elif moves.leap:
                status = _leap(run, work)
            else:
                status = exact(run, work, int(min(_BURST, batch.limit - before)))
            budget -= 10 + work[at.STEPS] - before
        finish(batch, work)
    return at.DONE
