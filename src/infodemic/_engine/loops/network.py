"""Exact runs on a network, in continuous time."""

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.bins import CEILINGS, LEVELS, Bins, choose_level, choose_position, member, weigh
from infodemic._engine.loops.blind import Blind, go_blindly
from infodemic._engine.loops.chance import Stream, exponential, pick, uniform
from infodemic._engine.loops.clock import begin, fail, finish, reach_horizon
from infodemic._engine.loops.drift import drift
from infodemic._engine.loops.layout import Batch, Floats, Plan, Sums
from infodemic._engine.loops.nodes import (
    AHEAD,
    Parts,
    Rules,
    World,
    change,
    load_contacts,
    populate,
    rebin,
    rebin_all,
    settle,
)
from infodemic._engine.native import call, compiled, entrance, inlined, pointer_to, prefetch, signed
from infodemic._engine.native import unsigned as _u

_BURST = 50_000
_CACHED = 8000  # nodes


@inlined
def _weigh_all(rules: Rules, bins: Bins, work: Floats) -> None:
    for channel in range(len(bins.sizes)):
        work[_u(rules.first_weight + channel)] = weigh(bins, channel)


@compiled
def _draw(first: int, world: World, work: Floats, stream: Stream, total: float) -> int:
    """A node in proportion to its ceilings.

    On a large graph most time goes in waiting for memory. So the random numbers are drawn a few proposals early,
    and what they are likely to choose is fetched meanwhile. A wrong guess costs time, and changes nothing.
    """
    graphs, _, nodes, bins = world[0]
    offsets, neighbours = graphs.offsets, graphs.neighbours
    tickets, guesses, others = nodes.tickets, nodes.guesses, len(bins.sizes) - 1
    turn = _u(guesses[AHEAD])
    guesses[AHEAD] = (turn + _u(1)) % _u(AHEAD)
    channel = pick(work, first, others, tickets[turn, 0] * total)
    level = choose_level(bins, channel, tickets[turn, 1])
    size = bins.sizes[_u(channel), _u(level)]
    position = choose_position(size, tickets[turn, 2])
    position = position if position < size else int(uniform(stream) * size)
    node = signed(bins.pool[_u(member(bins, channel, level, position))])
    for k in range(0 if others else 1, 3):
        tickets[turn, k] = uniform(stream)
    if len(nodes.states) > _CACHED:
        channel = pick(work, first, others, tickets[turn, 0] * total)
        level = choose_level(bins, channel, tickets[turn, 1])
        size = bins.sizes[_u(channel), _u(level)]
        guesses[turn] = member(bins, channel, level, min(choose_position(size, tickets[turn, 2]), size - 1))
        prefetch(bins.pool, guesses[turn])
        later, sooner, soonest = (turn + _u(3)) % _u(AHEAD), (turn + _u(2)) % _u(AHEAD), (turn + _u(1)) % _u(AHEAD)
        guesses[later] = bins.pool[_u(guesses[later])]
        prefetch(bins.rows, guesses[later] * bins.rows.shape[1])
        prefetch(nodes.states, guesses[later])
        for layer in range(len(offsets)):
            prefetch(offsets, layer * offsets.shape[1] + guesses[later])
            edge = offsets[_u(layer), _u(guesses[sooner])]
            prefetch(neighbours, edge)
            prefetch(neighbours, edge + 12)
            edge, stop = offsets[_u(layer), _u(guesses[soonest])], offsets[_u(layer), _u(guesses[soonest] + 1)]
            for k in range(8 if stop > edge else 0):
                prefetch(bins.rows, neighbours[_u(min(edge + k, stop - 1))] * bins.rows.shape[1])
    return node


@compiled
def _proposals(plan: Plan, world: World, work: Floats, stream: Stream, timed: bool) -> int:
    """Propose nodes until the horizon, which gives FIRE, or only one if its time is not `timed` here but given."""
    _, rules, nodes, bins = world[0]
    for _ in range(_BURST if timed else 1):
        _weigh_all(rules, bins, work)
        flags = call(plan.rates, work, 0)
        if flags:
            return at.BAD_RATE if flags == at.INVALID else at.STOP
        total = work[_u(plan.running_totals + plan.n_channels - 1)]
        if timed:
            then = work[at.T] + work[_u(plan.states)] / total
            if not then < work[at.HORIZON]:
                work[plan.states] = max(work[plan.states] - total * (work[at.HORIZON] - work[at.T]), 1e-300)
                return at.FIRE
            work[at.T] = then
        if total > 0:
            node = _draw(plan.running_totals, world, work, stream, total)
        work[_u(plan.states)] = exponential(stream)
        if not total > 0:
            break
        state, ceiling = nodes.states[_u(node)], 0.0
        for channel in range(len(bins.sizes)):
            level = _u(bins.rows[_u(node), _u(channel)] & LEVELS - 1)
            ceiling += work[_u(rules.first_factor + channel)] * CEILINGS[level]
        load_contacts(rules, bins, work, node)
        work[_u(rules.first_option - 1)] = ceiling
        if call(rules.hazards[state], work, 0):
            return fail(work, at.BAD_HAZARD, node)
        option = pick(work, rules.first_option, rules.n_options[state], uniform(stream) * ceiling)
        nodes.pending[0], pending = node, 1  # a node that is passed over moves down, if it can
        if option < rules.n_options[state]:
            work[_u(rules.tallies[state, _u(option)])] += 1
            work[at.EVENTS] += 1
            pending = change(world, work, node, rules.targets[state, _u(option)])
        if not rebin(world, work, pending):
            return at.BAD_HAZARD
    return at.GO


@compiled
def _is_busy(blind: Blind, world: World, work: Floats) -> bool:
    """Whether to go blindly. Ceilings may be twice the hazards, so starting takes a margin over stopping."""
    if blind.rates[-1] and not work[at.CREDIT] and weigh(world[0][3], signed(0)) * blind.reward > 3 * blind.rates[-1]:
        work[at.CREDIT] = blind.credit
    return work[at.CREDIT] > 0


@entrance
def advance(plan: Plan, sums: Sums, batch: Batch, work: Floats, parts: Parts, blind: Blind, budget: float) -> int:
    """Go on with the batch for about `budget` events. Gives DONE, PAUSED or a failure."""
    world, (_, rules, nodes, bins) = pointer_to(parts), parts
    while batch.progress[at.RUN] < len(batch.results):
        status = at.GO
        if not batch.progress[at.STARTED]:
            begin(plan, batch, work)
            populate(world, work, batch.stream)
            status = at.STOP
        while status != at.DONE:
            before = work[at.EVENTS]
            if status == at.STOP:
                status = settle(plan, sums, batch, work, world)
                if status == at.GO and (work[at.UNSORTED] or call(plan.rates, work, 0) & at.STALE):
                    status = at.GO if rebin_all(world, work) else at.BAD_HAZARD
                    budget -= len(nodes.states) / 10
            elif status != at.GO:
                return status
            elif before + work[at.STEPS] >= batch.limit:
                return at.LIMIT
            elif budget <= 0:
                return at.PAUSED
            else:
                if plan.continuous:
                    _weigh_all(rules, bins, work)
                    status = drift(plan, sums, batch.stages, work, np.inf)
                    work[at.STEPS] += status != at.FIRE
                if status == at.FIRE or not plan.continuous:
                    if _is_busy(blind, world, work):
                        status = go_blindly(plan, blind, world, work, batch.stream)
                    else:
                        status = _proposals(plan, world, work, batch.stream, not plan.continuous)
                    budget -= _BURST if status == at.GO and not plan.continuous else 0
                    if status == at.FIRE:
                        reach_horizon(plan, sums, work)
                    if status == at.FIRE or (status == at.GO and plan.continuous):
                        status = at.STOP
            budget -= 2 + work[at.EVENTS] - before
        finish(batch, work)
    return at.DONE
