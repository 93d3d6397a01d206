"""The nodes of a network: their states, their contacts, and what happens to them when a run stops for the clock."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.bins import LEVELS, Bins, empty, level_of, place
from infodemic._engine.loops.chance import Stream, uniform
from infodemic._engine.loops.clock import arrive, round_wanted
from infodemic._engine.loops.layout import Batch, Floats, Integers, Plan, Sums
from infodemic._engine.native import call, compiled, inlined, signed
from infodemic._engine.native import unsigned as _u

AHEAD = 4
NO_STATE = 0xFFFF


class Graphs(NamedTuple):
    """Every layer's edges. Weights are whole multiples of a small unit, so a sum returns exactly to 0."""

    offsets: Integers  # [layer, node]
    neighbours: NDArray[np.int32]
    weights: Integers  # empty if all are 1
    tops: NDArray[np.bool_]  # [set, node]: the best-connected nodes of each share(X, top=a)
    given: NDArray[np.int16]  # [layer, node]: the first compartment, or -1 to draw it from `quotas`
    quotas: Integers


class Rules(NamedTuple):
    """A model for one node, whose state numbers a combination of one compartment from each layer."""

    compartments: Integers  # [state, layer]
    firsts: Integers  # each layer's first compartment, and then the number of compartments
    strides: Integers
    columns: Integers  # for each compartment, the column of the rows that counts contacts with it, or -1
    watches: NDArray[np.uint8]  # [column, 0 for a fall or 1 for a rise, state]: whether a bound may rise
    is_watched: NDArray[np.bool_]  # the same, for any state
    top_compartments: Integers
    bounds: Integers  # for each state, the function that computes the bound of each channel
    hazards: Integers  # for each state, the function that computes the running totals of its options
    n_options: Integers
    targets: Integers  # [state, option]
    tallies: Integers  # [state, option]: the slot that counts it
    refresh: int  # the function that stores the values which all bounds depend on
    first_count: int
    first_combination: int  # the counts of each state, or 0 if they are not reported
    first_input: int  # slots, indexed like the columns of the rows: bounds, and then contacts
    first_weight: int
    first_factor: int
    first_option: int  # the slot before it holds the ceiling, which the hazards are checked against


class Nodes(NamedTuple):
    states: NDArray[np.uint16]
    next_states: NDArray[np.uint16]  # of a synchronous step
    pending: NDArray[np.int32]  # neighbours whose bounds may have risen
    moves: Integers  # scratch: a node, a channel and its new level in each row
    tickets: Floats  # [proposal, 3]: a ring of the uniform numbers that choose the next few nodes
    guesses: Integers  # for each of those, its likely place in the pool and later its node; last, the ring's turn
    left: Integers  # scratch, for each compartment
    groups: NDArray[np.int32]  # [layer, node]: the group in which a node is counted
    seen: Integers  # [time, compartment, group], summed over runs; empty if not wanted


Parts = tuple[Graphs, Rules, Nodes, Bins]
World = Any  # a pointer to the parts


@inlined
def load_contacts(rules: Rules, bins: Bins, work: Floats, node: int) -> None:
    for column in range(len(bins.sizes), bins.rows.shape[1]):
        work[_u(rules.first_input + column)] = bins.rows[_u(node), _u(column)]


@inlined
def _count(rules: Rules, graphs: Graphs, work: Floats, node: int, compartment: int, sign: int) -> None:
    work[_u(rules.first_count + compartment)] += sign
    for k in range(len(rules.top_compartments)):
        if rules.top_compartments[k] == compartment and graphs.tops[k, node]:
            work[rules.first_count + len(rules.columns) + k] += sign


@compiled
def change(world: World, work: Floats, node: int, target: int) -> int:
    """Move a node to a state, from its own or from NO_STATE. Gives how many nodes are pending, itself the last."""
    graphs, rules, nodes, bins = world[0]
    source, states, pending, n = signed(nodes.states[_u(node)]), nodes.states, nodes.pending, 0
    states[_u(node)] = target
    if rules.first_combination:
        work[rules.first_combination + target] += 1
        if source != NO_STATE:
            work[rules.first_combination + source] -= 1
    for layer in range(len(rules.strides)):
        new = rules.compartments[_u(target), _u(layer)]
        old = -1 if source == NO_STATE else rules.compartments[_u(source), _u(layer)]
        for rise in range(0 if old >= 0 else 1, 0 if old == new else 2):
            compartment, sign = new if rise else old, 2 * rise - 1
            _count(rules, graphs, work, node, compartment, sign)
            if rules.columns[_u(compartment)] < 0 or work[at.CREDIT]:
                continue
            column, neighbours, weights = _u(rules.columns[_u(compartment)]), graphs.neighbours, graphs.weights
            edges = range(_u(graphs.offsets[_u(layer), _u(node)]), _u(graphs.offsets[_u(layer), _u(node + 1)]))
            for edge in edges:
                bins.rows[_u(neighbours[edge]), column] += sign * weights[edge] if len(weights) else sign
            if source != NO_STATE and rules.is_watched[column, _u(rise)]:
                for edge in edges:
                    pending[_u(n)] = neighbours[edge]
                    n += rules.watches[column, _u(rise), states[_u(neighbours[edge])]]
    pending[_u(n)] = node
    return n + 1


@compiled
def rebin(world: World, work: Floats, n: int) -> bool:
    """Raise the first `n` pending nodes to bins that hold them, and fit the last. False if a hazard is undefined."""
    _, rules, nodes, bins = world[0]
    # Listing the few that must move before moving any keeps the longer loop free of unpredictable branches.
    channels, moving = len(bins.sizes), 0
    for k in range(n):
        node = signed(nodes.pending[_u(k)])
        load_contacts(rules, bins, work, node)
        call(rules.bounds[nodes.states[_u(node)]], work, 0)
        for channel in range(channels):
            level = level_of(work[_u(rules.first_input + channel)])
            nodes.moves[_u(moving), 0], nodes.moves[_u(moving), 1], nodes.moves[_u(moving), 2] = node, channel, level
            moving += (level > bins.rows[_u(node), _u(channel)] & LEVELS - 1) | (k == n - 1)
    for k in range(moving):
        if nodes.moves[_u(k), 2] >= LEVELS:
            work[at.CULPRIT] = nodes.moves[k, 0]
            return False
        place(bins, nodes.moves[_u(k), 0], nodes.moves[_u(k), 1], nodes.moves[_u(k), 2])
    return True


@compiled
def rebin_all(world: World, work: Floats) -> bool:
    _, rules, nodes, bins = world[0]
    call(rules.refresh, work, 0)
    work[at.UNSORTED] = 0.0
    for node in range(len(nodes.states)):
        load_contacts(rules, bins, work, node)
        call(rules.bounds[nodes.states[node]], work, 0)
        for channel in range(len(bins.sizes)):
            level = level_of(work[rules.first_input + channel])
            if level >= LEVELS:
                work[at.CULPRIT] = node
                return False
            place(bins, node, channel, level)
    return True


@compiled
def recount(world: World, work: Floats) -> None:
    """Count every node's contacts afresh, after a blind stretch."""
    graphs, rules, nodes, bins = world[0]
    work[at.CREDIT], work[at.UNSORTED] = 0.0, 1.0
    for node in range(len(nodes.states)):
        for column in range(len(bins.sizes), bins.rows.shape[1]):
            bins.rows[node, column] = 0
    for node in range(len(nodes.states)):
        for layer in range(len(rules.strides)):
            column = rules.columns[rules.compartments[nodes.states[node], layer]]
            for edge in range(graphs.offsets[layer, node], graphs.offsets[layer, node + 1] if column >= 0 else 0):
                bins.rows[graphs.neighbours[edge], column] += graphs.weights[edge] if len(graphs.weights) else 1


@compiled
def _take(left: Integers, first: int, stop: int, stream: Stream) -> int:
    """Draw one of the places that are `left` in the compartments from `first` to `stop`."""
    total = 0
    for compartment in range(first, stop):
        total += left[compartment]
    ticket, chosen = int(uniform(stream) * total), first
    while ticket >= left[chosen]:
        ticket -= left[chosen]
        chosen += 1
    left[chosen] -= 1
    return chosen


@compiled
def populate(world: World, work: Floats, stream: Stream) -> None:
    graphs, rules, nodes, bins = world[0]
    empty(bins)
    work[at.UNSORTED] = 1.0
    for turn in range(AHEAD):
        nodes.guesses[turn] = nodes.guesses[AHEAD] = 0
        for k in range(3):
            nodes.tickets[turn, k] = uniform(stream)
    for compartment in range(len(graphs.quotas)):
        nodes.left[compartment] = graphs.quotas[compartment]
    for node in range(len(nodes.states)):
        state = 0
        for layer in range(len(rules.strides)):
            compartment = signed(graphs.given[layer, node])
            if compartment < 0:
                compartment = _take(nodes.left, rules.firsts[layer], rules.firsts[layer + 1], stream)
            state += (compartment - rules.firsts[layer]) * rules.strides[layer]
        nodes.states[node] = NO_STATE
        change(world, work, node, state)


@compiled
def _resettle(plan: Plan, world: World, work: Floats, stream: Stream) -> int:
    """Meet the counts that an event asks for, by moving nodes chosen at random from the compartments that shrink."""
    _, rules, nodes, _ = world[0]
    for layer in range(len(rules.strides)):
        first, stop, growth = rules.firsts[layer], rules.firsts[layer + 1], 0.0
        for compartment in range(first, stop):
            gain = work[plan.wanted + compartment] - work[plan.counts + compartment]
            nodes.left[compartment], growth = max(gain, 0.0), growth + gain
            # From here on, `wanted` counts the members that are still to be looked at.
            work[plan.wanted + compartment] = work[plan.counts + compartment]
            nodes.left[plan.n_compartments + compartment] = max(-gain, 0.0)
        if growth != 0:
            return at.UNBALANCED
        for node in range(len(nodes.states)):
            source = rules.compartments[nodes.states[node], layer]
            if uniform(stream) * work[plan.wanted + source] < nodes.left[plan.n_compartments + source]:
                nodes.left[plan.n_compartments + source] -= 1
                target = nodes.states[node] + (_take(nodes.left, first, stop, stream) - source) * rules.strides[layer]
                change(world, work, node, target)
                nodes.next_states[node] = target  # the event overrules a step that is under way
            work[plan.wanted + source] -= 1
    work[at.UNSORTED] = 1.0
    return at.GO


@compiled
def settle(plan: Plan, sums: Sums, batch: Batch, work: Floats, world: World) -> int:
    _, rules, nodes, _ = world[0]
    while True:
        status = arrive(plan, sums, batch, work)
        if status == at.RESET:
            if not round_wanted(plan, batch, work):
                return at.BAD_JUMP
            status = _resettle(plan, world, work, batch.stream)
            if status != at.GO:
                return status
        elif status != at.RECORDED:
            return status
        elif len(nodes.seen):
            output = int(work[at.OUTPUT]) - 1
            for node in range(len(nodes.states)):
                for layer in range(len(rules.strides)):
                    nodes.seen[output, rules.compartments[nodes.states[node], layer], nodes.groups[layer, node]] += 1
