"""Head counts in a well-mixed population: Gillespie's direct method, and leaps over many events."""

from typing import Any, NamedTuple

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.chance import Stream, exponential, pick, poisson, uniform
from infodemic._engine.loops.clock import arrive, begin, fail, finish, reach_horizon, round_wanted
from infodemic._engine.loops.drift import drift
from infodemic._engine.loops.layout import Batch, Floats, Integers, Plan, Sums
from infodemic._engine.loops.lowlevel import inlined, pointer_to, signed
from infodemic._engine.loops.lowlevel import unsigned as _u
from infodemic._engine.native import call, compiled, entrance

MOST_PEOPLE = 2.0**53  # beyond this a count cannot change by one
_LEAST_LEAP = 20  # events; fewer are cheaper taken one by one
_BURST = 100_000


class Moves(NamedTuple):
    """What each channel adds to which slots, padded to one width."""

    slots: Integers
    amounts: Floats
    watched: Integers  # the slots of the counts that any rate depends on
    leap: float  # the share by which a leap may change a count or a rate; 0 for exact runs
    saved: Floats  # scratch, as long as the work array
    intensities: Floats  # scratch, one for each channel


Run = Any  # a pointer to the plan, the sums, the batch and the moves


@inlined
def _fire(plan: Plan, moves: Moves, stream: Stream, work: Floats, total: float) -> bool:
    """Make one jump. False if it took someone from an empty compartment."""
    channel, sound = pick(work, plan.running_totals, plan.n_channels - 1, uniform(stream) * total), True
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
    now, left, horizon = work[at.T], work[plan.states], work[at.HORIZON]
    rates, last = plan.rates, _u(plan.running_totals + plan.n_channels - 1)
    stream = batch.stream
    status, done = at.GO, 0
    while done < most:
        flags = call(rates, work, 0)
        if flags:
            status = at.STOP if flags & at.DUE else at.BAD_RATE
            break
        total = work[last]
        then = now + left / total
        if not then < horizon:
            left, status = max(left - total * (horizon - now), 1e-300), at.FIRE
            break
        if not _fire(plan, moves, stream, work, total):
            status, most = at.EMPTY, 0
        now, left, done = then, exponential(stream), done + 1
    work[at.T], work[plan.states] = now, left
    work[at.STEPS] += done
    work[at.EVENTS] += done
    return status


@compiled
def _drift(run: Run, work: Floats, longest: float) -> int:
    plan, sums, batch, _ = run[0]
    return drift(plan, sums, batch.stages, work, longest)


@compiled
def _exact(run: Run, work: Floats, most: int) -> int:
    plan, sums, batch, moves = run[0]
    if not plan.continuous:
        status = _burst(run, work, most)
        if status == at.FIRE:
            reach_horizon(plan, sums, work)
            return at.STOP
        return status
    work[at.STEPS] += 1
    status = _drift(run, work, np.inf)
    if status != at.STOP and call(plan.rates, work, 0) & at.INVALID:
        return at.BAD_RATE
    if status != at.FIRE:
        return status
    work[plan.states] = exponential(batch.stream)
    total = work[plan.running_totals + plan.n_channels - 1]
    if total > 0:
        work[at.EVENTS] += 1
        if not _fire(plan, moves, batch.stream, work, total):
            return at.EMPTY
    return at.STOP if plan.n_guards + plan.n_events else at.GO


@compiled
def _settle(run: Run, work: Floats) -> int:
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
            saved[moves.slots[channel, k]] += work[plan.channels + channel]
    size = work[at.HORIZON] - start
    for slot in moves.watched:
        size = min(size, moves.leap * max(work[slot], 1.0) / saved[slot])
    _copy(work, saved)
    while size * total >= _LEAST_LEAP:
        if plan.continuous:
            work[plan.states] = 4 * size * total
            failed = _drift(run, work, size) >= at.FAILED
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
                count = min(count, work[moves.slots[channel, k]])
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
        status = _drift(run, work, np.inf)
        work[at.HORIZON] = horizon
        if status == at.STOP:
            status = _settle(run, work) if work[at.T] < end else at.GO
    work[plan.states] = left
    return status


@compiled
def _leap(run: Run, work: Floats) -> int:
    plan, sums, _, moves = run[0]
    if call(plan.rates, work, 0) & at.INVALID:
        return at.BAD_RATE
    start, horizon, size = work[at.T], work[at.HORIZON], _leap_size(run, work)
    if size == 0:
        status = _exact(run, work, signed(5 * _LEAST_LEAP))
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
            status = _settle(run, work) if plan.n_timed < plan.n_guards else at.GO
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
                status = _settle(run, work)
            elif status != at.GO:
                return status
            elif before >= batch.limit:
                return at.LIMIT
            elif budget <= 0:
                return at.PAUSED
            elif moves.leap:
                status = _leap(run, work)
            else:
                status = _exact(run, work, int(min(_BURST, batch.limit - before)))
            budget -= 10 + work[at.STEPS] - before
        finish(batch, work)
    return at.DONE
