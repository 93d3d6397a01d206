"""The nodes of a network: their states, their contacts, and what happens to them when a run stops for the clock."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.bins import CEILINGS, LEVELS, Bins, empty, level_of, place
from infodemic._engine.loops.chance import Stream, uniform
from infodemic._engine.loops.clock import arrive, round_wanted
from infodemic._engine.loops.layout import Batch, Floats, Integers, Plan, Sums, signed
from infodemic._engine.loops.layout import unsigned as _u
from infodemic._engine.native import call, compiled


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
    top_compartments: Integers
    bounds: Integers  # for each state, the function that computes the bound of each channel
    hazards: Integers  # for each state, the function that computes the running totals of its options
    n_options: Integers
    targets: Integers  # [state, option]
    tallies: Integers  # [state, option]: the slot that counts it
    refresh: int  # the function that stores the values which all bounds depend on
    first_combination: int  # the counts of each state, or 0 if they are not reported
    first_input: int  # slots, indexed like the columns of the rows: bounds, and then contacts
    first_weight: int
    first_factor: int
    first_option: int  # the slot before it holds the ceiling, which the hazards are checked against


class Nodes(NamedTuple):
    states: NDArray[np.uint16]
    next_states: NDArray[np.uint16]  # of a synchronous step
    pending: NDArray[np.int32]  # neighbours whose bounds may have risen
    left: Integers  # scratch, for each compartment
    groups: NDArray[np.int32]  # [layer, node]: the group in which a node is counted
    seen: Integers  # [time, compartment, group], summed over runs; empty if not wanted


@compiled
def load_contacts(rules: Rules, bins: Bins, work: Floats, node: int) -> None:
    for column in range(len(bins.sizes), bins.rows.shape[1]):
        work[_u(rules.first_input + column)] = bins.rows[_u(node), _u(column)]


@compiled
def rebin(rules: Rules, nodes: Nodes, bins: Bins, work: Floats, node: int) -> bool:
    """Put a node in the lowest bins that hold it. False if a hazard is undefined or too large."""
    load_contacts(rules, bins, work, node)
    call(rules.bounds[nodes.states[_u(node)]], work, 0)
    for channel in range(len(bins.sizes)):
        level = level_of(work[_u(rules.first_input + channel)])
        if level >= LEVELS:
            work[at.CULPRIT] = node
            return False
        place(bins, node, channel, level)
    return True


@compiled
def _enter(
    plan: Plan,
    graphs: Graphs,
    rules: Rules,
    nodes: Nodes,
    bins: Bins,
    work: Floats,
    node: int,
    layer: int,
    sign: int,
    n: int,
) -> int:
    """Count a node into its compartment of a layer, or out of it. Gives how many are pending, after `n` were."""
    compartment = rules.compartments[nodes.states[_u(node)], _u(layer)]
    work[_u(plan.counts + compartment)] += sign
    for k in range(len(rules.top_compartments)):
        if rules.top_compartments[k] == compartment and graphs.tops[k, node]:
            work[plan.counts + plan.n_compartments + k] += sign
    column = rules.columns[_u(compartment)]
    if column >= 0:
        rows, watches, weighted = bins.rows, rules.watches[column, (sign + 1) >> 1], len(graphs.weights) > 0
        for edge in range(_u(graphs.offsets[_u(layer), _u(node)]), _u(graphs.offsets[_u(layer), _u(node + 1)])):
            other = _u(graphs.neighbours[edge])
            rows[other, _u(column)] += sign * graphs.weights[edge] if weighted else sign
            nodes.pending[_u(n)] = other
            n += watches[nodes.states[other]]
    return n


@compiled
def move(
    plan: Plan, graphs: Graphs, rules: Rules, nodes: Nodes, bins: Bins, work: Floats, node: int, target: int
) -> bool:
    """Change a node's state. False if that makes some hazard undefined."""
    source, n = nodes.states[_u(node)], signed(0)
    for turn in range(2):
        nodes.states[_u(node)] = target if turn else source
        for layer in range(len(rules.strides)):
            if rules.compartments[source, _u(layer)] != rules.compartments[_u(target), _u(layer)]:
                n = _enter(plan, graphs, rules, nodes, bins, work, node, layer, 2 * turn - 1, n)
    if rules.first_combination:
        work[rules.first_combination + source] -= 1
        work[rules.first_combination + target] += 1
    if len(bins.sizes) == 0:
        return True
    # Finding the few that must move up before moving any keeps this loop free of unpredictable branches.
    risen = 0
    for k in range(n):
        other = signed(nodes.pending[_u(k)])
        load_contacts(rules, bins, work, other)
        call(rules.bounds[nodes.states[_u(other)]], work, 0)
        fits = True
        for channel in range(len(bins.sizes)):
            ceiling = CEILINGS[_u(bins.rows[_u(other), _u(channel)] & LEVELS - 1)]
            fits &= work[_u(rules.first_input + channel)] <= ceiling
        nodes.pending[_u(risen)] = other
        risen += not fits
    nodes.pending[_u(risen)] = node
    sound = True
    for k in range(risen + 1):
        sound = sound and rebin(rules, nodes, bins, work, signed(nodes.pending[_u(k)]))
    return sound


@compiled
def rebin_all(rules: Rules, nodes: Nodes, bins: Bins, work: Floats) -> bool:
    call(rules.refresh, work, 0)
    sound = True
    for node in range(len(nodes.states)):
        sound = sound and rebin(rules, nodes, bins, work, node)
    return sound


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
def populate(plan: Plan, graphs: Graphs, rules: Rules, nodes: Nodes, bins: Bins, work: Floats, stream: Stream) -> None:
    empty(bins)
    for compartment in range(plan.n_compartments):
        nodes.left[compartment] = graphs.quotas[compartment]
    for node in range(len(nodes.states)):
        state = 0
        for layer in range(len(rules.strides)):
            compartment = signed(graphs.given[layer, node])
            if compartment < 0:
                compartment = _take(nodes.left, rules.firsts[layer], rules.firsts[layer + 1], stream)
            state += (compartment - rules.firsts[layer]) * rules.strides[layer]
        nodes.states[node] = state
        if rules.first_combination:
            work[rules.first_combination + state] += 1
        for layer in range(len(rules.strides)):
            _enter(plan, graphs, rules, nodes, bins, work, node, layer, signed(1), signed(0))


@compiled
def _resettle(plan: Plan, graphs: Graphs, rules: Rules, nodes: Nodes, bins: Bins, work: Floats, stream: Stream) -> int:
    """Meet the counts that an event asks for, by moving nodes chosen at random from the compartments that shrink."""
    for layer in range(len(rules.strides)):
        first, stop, growth = rules.firsts[layer], rules.firsts[layer + 1], 0.0
        for compartment in range(first, stop):
            change = work[plan.wanted + compartment] - work[plan.counts + compartment]
            nodes.left[compartment], growth = max(change, 0.0), growth + change
            # From here on, `wanted` counts the members that are still to be looked at.
            work[plan.wanted + compartment] = work[plan.counts + compartment]
            nodes.left[plan.n_compartments + compartment] = max(-change, 0.0)
        if growth != 0:
            return at.UNBALANCED
        for node in range(len(nodes.states)):
            source = rules.compartments[nodes.states[node], layer]
            if uniform(stream) * work[plan.wanted + source] < nodes.left[plan.n_compartments + source]:
                nodes.left[plan.n_compartments + source] -= 1
                target = nodes.states[node] + (_take(nodes.left, first, stop, stream) - source) * rules.strides[layer]
                if not move(plan, graphs, rules, nodes, bins, work, node, target):
                    return at.BAD_HAZARD
                nodes.next_states[node] = target  # the event overrules a step that is under way
            work[plan.wanted + source] -= 1
    return at.GO


@compiled
def settle(
    plan: Plan, sums: Sums, batch: Batch, work: Floats, graphs: Graphs, rules: Rules, nodes: Nodes, bins: Bins
) -> int:
    while True:
        status = arrive(plan, sums, batch, work)
        if status == at.RESET:
            if not round_wanted(plan, batch, work):
                return at.BAD_JUMP
            status = _resettle(plan, graphs, rules, nodes, bins, work, batch.stream)
            if status != at.GO:
                return status
        elif status != at.RECORDED:
            return status
        elif len(nodes.seen):
            output = int(work[at.OUTPUT]) - 1
            for node in range(len(nodes.states)):
                for layer in range(len(rules.strides)):
                    nodes.seen[output, rules.compartments[nodes.states[node], layer], nodes.groups[layer, node]] += 1
