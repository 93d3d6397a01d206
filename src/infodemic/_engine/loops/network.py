"""Runs on a network: exact in continuous time, or with all nodes updated together at whole times."""

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.bins import CEILINGS, LEVELS, Bins, draw, prefetch, weigh
from infodemic._engine.loops.chance import Stream, exponential, pick, uniform
from infodemic._engine.loops.clock import begin, fail, finish, reach_horizon
from infodemic._engine.loops.drift import drift
from infodemic._engine.loops.layout import Batch, Floats, Plan, Sums, signed
from infodemic._engine.loops.layout import unsigned as _u
from infodemic._engine.loops.nodes import Graphs, Nodes, Rules, load_contacts, move, populate, rebin, rebin_all, settle
from infodemic._engine.native import call, compiled, entrance

_BURST = 50_000


@compiled
def _weigh_all(rules: Rules, bins: Bins, work: Floats) -> None:
    for channel in range(len(bins.sizes)):
        work[_u(rules.first_weight + channel)] = weigh(bins, channel)


@compiled
def _proposals(
    plan: Plan, graphs: Graphs, rules: Rules, nodes: Nodes, bins: Bins, work: Floats, stream: Stream, timed: bool
) -> int:
    """Propose nodes until the horizon, which gives FIRE, or only one if its time is not `timed` here but given."""
    for _ in range(_BURST if timed else 1):
        _weigh_all(rules, bins, work)
        flags = call(plan.rates, work, 0)
        if flags and (timed or flags & at.INVALID):
            return at.BAD_RATE if flags == at.INVALID or not timed else at.STOP
        total = work[_u(plan.running_totals + plan.n_channels - 1)]
        if timed:
            then = work[at.T] + work[_u(plan.states)] / total
            if not then < work[at.HORIZON]:
                work[plan.states] = max(work[plan.states] - total * (work[at.HORIZON] - work[at.T]), 1e-300)
                return at.FIRE
            work[at.T] = then
        if total > 0:
            channel = pick(work, plan.running_totals, plan.n_channels - 1, uniform(stream) * total)
            node = draw(bins, channel, uniform(stream), uniform(stream))
            for layer in range(len(rules.strides)):
                prefetch(graphs.offsets, layer * graphs.offsets.shape[1] + node)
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
        if option == rules.n_options[state]:
            sound = rebin(rules, nodes, bins, work, node)
        else:
            work[_u(rules.tallies[state, _u(option)])] += 1
            work[at.EVENTS] += 1
            sound = move(plan, graphs, rules, nodes, bins, work, node, rules.targets[state, _u(option)])
        if not sound:
            return at.BAD_HAZARD
    return at.GO


@compiled
def _continue(
    plan: Plan, sums: Sums, batch: Batch, work: Floats, graphs: Graphs, rules: Rules, nodes: Nodes, bins: Bins
) -> int:
    if plan.continuous:
        _weigh_all(rules, bins, work)
        status = drift(plan, sums, batch.stages, work, np.inf)
        work[at.STEPS] += status != at.FIRE
        if status != at.FIRE:
            return status
    status = _proposals(plan, graphs, rules, nodes, bins, work, batch.stream, not plan.continuous)
    if status == at.FIRE:
        reach_horizon(plan, sums, work)
    return at.STOP if status == at.FIRE or (status == at.GO and plan.continuous) else status


@entrance
def advance(
    plan: Plan,
    sums: Sums,
    batch: Batch,
    work: Floats,
    graphs: Graphs,
    rules: Rules,
    nodes: Nodes,
    bins: Bins,
    budget: float,
) -> int:
    """Go on with the batch for about `budget` events. Gives DONE, PAUSED or a failure."""
    while batch.progress[at.RUN] < len(batch.results):
        status, fresh = at.GO, not batch.progress[at.STARTED]
        if fresh:
            begin(plan, batch, work)
            populate(plan, graphs, rules, nodes, bins, work, batch.stream)
            call(rules.refresh, work, 0)
            status = at.STOP
        while status != at.DONE:
            before = work[at.EVENTS]
            if status == at.STOP:
                status = settle(plan, sums, batch, work, graphs, rules, nodes, bins)
                if status == at.GO and (fresh or call(plan.rates, work, 0) & at.STALE):
                    status = at.GO if rebin_all(rules, nodes, bins, work) else at.BAD_HAZARD
                    budget, fresh = budget - len(nodes.states) / 10, False
            elif status != at.GO:
                return status
            elif before + work[at.STEPS] >= batch.limit:
                return at.LIMIT
            elif budget <= 0:
                return at.PAUSED
            else:
                status = _continue(plan, sums, batch, work, graphs, rules, nodes, bins)
                budget -= _BURST if status == at.GO and not plan.continuous else 0
            budget -= 2 + work[at.EVENTS] - before
        finish(batch, work)
    return at.DONE


@compiled
def _draw_step(rules: Rules, nodes: Nodes, bins: Bins, work: Floats, stream: Stream, node: int) -> bool:
    """Choose a node's next state. Each option has its own draw; of rivals, one that changes more layers wins."""
    state = nodes.states[node]
    load_contacts(rules, bins, work, node)
    if call(rules.hazards[state], work, 0):
        return False
    options, target = work[rules.first_option :], signed(state)
    for option in range(rules.n_options[state]):
        rank = 0.0
        if options[option] > 0 and uniform(stream) < options[option]:
            rank = uniform(stream)
            for layer in range(len(rules.strides)):
                rank += rules.compartments[state, layer] != rules.compartments[rules.targets[state, option], layer]
        options[option] = rank
    while True:
        best = -1
        for option in range(rules.n_options[state]):
            if options[option] > 0 and (best < 0 or options[option] > options[best]):
                best = option
        if best < 0:
            nodes.next_states[node] = target
            return True
        options[best], free = 0.0, True
        for layer in range(len(rules.strides)):
            now = rules.compartments[state, layer]
            free &= (
                now == rules.compartments[target, layer] or now == rules.compartments[rules.targets[state, best], layer]
            )
        if free:
            target += rules.targets[state, best] - state
            work[rules.tallies[state, best]] += 1
            work[at.EVENTS] += 1


@entrance
def advance_in_steps(
    plan: Plan,
    sums: Sums,
    batch: Batch,
    work: Floats,
    graphs: Graphs,
    rules: Rules,
    nodes: Nodes,
    bins: Bins,
    budget: float,
) -> int:
    """As `advance`, for the synchronous process. A step is drawn at its start, and takes effect at its end."""
    while batch.progress[at.RUN] < len(batch.results):
        if not batch.progress[at.STARTED]:
            begin(plan, batch, work)
            populate(plan, graphs, rules, nodes, bins, work, batch.stream)
        status = settle(plan, sums, batch, work, graphs, rules, nodes, bins)
        while status == at.GO:
            if work[at.EVENTS] + work[at.STEPS] >= batch.limit:
                return at.LIMIT
            if budget <= 0:
                return at.PAUSED
            budget -= 2 + len(nodes.states) / 4
            work[at.STEPS] += 1
            if work[at.T] == np.floor(work[at.T]) and work[at.T] >= work[at.STEP_END]:
                work[at.STEP_END] = work[at.T] + 1
                for node in range(len(nodes.states)):
                    if not _draw_step(rules, nodes, bins, work, batch.stream, node):
                        return fail(work, at.BAD_CHANCE, node)
            work[at.HORIZON] = min(work[at.HORIZON], work[at.STEP_END])
            while plan.continuous and status == at.GO:
                status = drift(plan, sums, batch.stages, work, np.inf)
            if status >= at.FAILED:
                return status
            if not plan.continuous:
                reach_horizon(plan, sums, work)
            if work[at.T] == work[at.STEP_END]:
                for node in range(len(nodes.states)):
                    if nodes.next_states[node] != nodes.states[node]:
                        move(plan, graphs, rules, nodes, bins, work, node, signed(nodes.next_states[node]))
            status = settle(plan, sums, batch, work, graphs, rules, nodes, bins)
        if status != at.DONE:
            return status
        finish(batch, work)
    return at.DONE
