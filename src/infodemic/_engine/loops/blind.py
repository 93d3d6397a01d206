"""Proposals made without looking at the state, for hazards that are linear in contacts.

Every node and every edge fires at one constant rate, and most firings do nothing (uniformisation). But each is cheap:
no neighbour is visited, and memory can be fetched far ahead. So this wins while a contagion is common. A run that is
idle for too long spends its credit, and goes back to counting contacts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.chance import Stream, draw_many
from infodemic._engine.loops.layout import Floats, Integers, Plan
from infodemic._engine.loops.nodes import World, change, recount
from infodemic._engine.native import call, compiled, inlined, prefetch, signed
from infodemic._engine.native import unsigned as _u

AT_ONCE = 64
_BURST = 2000


class Blind(NamedTuple):
    """Kind 0 of proposal is a node, and kind 1 + n an edge of layer n."""

    rates: Floats  # 0, and the running total after each kind; all 0 if the model cannot be run this way
    ceilings: Floats  # [kind]: the rate of one node or edge
    firsts: Integers  # [kind]: the first node or edge
    counts: Integers  # [kind]
    senders: NDArray[np.int32]  # [edge]
    sources: Integers  # [kind, the sender's state]: the row of `hazards`
    hazards: Floats  # [0, or 1 + the compartment met; state; option]: running totals
    credit: float  # what going back costs, in proposals
    reward: float  # what an event costs if contacts are counted
    chosen: Integers  # scratch, [proposal, (kind, edge, sender, node)]
    draws: Floats  # scratch: each proposal's ticket, and then each one's wait for the next


@inlined
def _propose(blind: Blind, world: World, stream: Stream, count: int) -> None:
    graphs, _, nodes, _ = world[0]
    chosen, draws, total = blind.chosen, blind.draws, blind.rates[-1]
    draw_many(stream, draws, count)
    for i in range(_u(count)):
        ticket, kind = draws[i] * total, _u(0)
        for k in range(_u(1), _u(len(blind.ceilings))):
            kind += _u(blind.rates[k] <= ticket)
        # The whole part picks the node or edge, and the rest decides what it does.
        position = (ticket - blind.rates[kind]) / blind.ceilings[kind]
        whole = min(signed(position), blind.counts[kind] - 1)
        place, draws[i] = blind.firsts[kind] + whole, (position - whole) * blind.ceilings[kind]
        edge = place * (kind > 0)
        chosen[i, 0], chosen[i, 1], chosen[i, 3] = kind, edge, place - edge
        prefetch(blind.senders, edge)
        prefetch(graphs.neighbours, edge)
    for i in range(_u(count)):
        edge, on_edge = _u(chosen[i, 1]), chosen[i, 0] > 0
        chosen[i, 2] = blind.senders[edge]
        chosen[i, 3] += graphs.neighbours[edge] * on_edge
        prefetch(nodes.states, chosen[i, 2])
        prefetch(nodes.states, chosen[i, 3])
        if len(graphs.weights) and on_edge:
            draws[i] /= graphs.weights[edge]


@compiled
def go_blindly(plan: Plan, blind: Blind, world: World, work: Floats, stream: Stream) -> int:
    """Make proposals until the horizon, which gives FIRE, or until the run must stop or pause."""
    _, rules, nodes, _ = world[0]
    total, chosen, hazards, draws = blind.rates[-1], blind.chosen, blind.hazards, blind.draws
    # Time is measured in expected proposals: up to the horizon, so far, and from there to the next one.
    room, spent, wait = (work[at.HORIZON] - work[at.T]) * total, 0.0, work[plan.states]
    credit, status = work[at.CREDIT], at.GO
    for _ in range(_BURST):
        count = signed(min(room - spent + 1, AT_ONCE))
        _propose(blind, world, stream, count)
        for i in range(_u(count)):
            if not spent + wait < room:
                status = at.FIRE
                break
            spent, wait, credit = spent + wait, draws[_u(count) + i], credit - 1
            node = _u(chosen[i, 3])
            source, state = _u(blind.sources[_u(chosen[i, 0]), nodes.states[_u(chosen[i, 2])]]), nodes.states[node]
            if draws[i] < hazards[source, state, -1]:
                option = 0
                for k in range(_u(hazards.shape[2] - 1)):
                    option += hazards[source, state, k] <= draws[i]
                work[_u(rules.tallies[state, _u(option)])] += 1
                work[at.EVENTS] += 1
                change(world, work, signed(node), rules.targets[state, _u(option)])
                credit += blind.reward
                if plan.n_events and call(plan.rates, work, 0):
                    status = at.STOP
                    break
        credit = min(credit, blind.credit)
        if status != at.GO or credit < 1:
            break
    work[at.T] = min(work[at.T] + spent / total, work[at.HORIZON])
    work[plan.states] = max(spent + wait - room, 1e-300) if status == at.FIRE else wait
    work[at.CREDIT] = credit
    if credit < 1:
        recount(world, work)
    return at.STOP if credit < 1 and status == at.GO else status
