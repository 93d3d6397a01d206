"""The tables by which a network can be run blindly, if its hazards are linear in contacts."""

from collections.abc import Sequence

import numpy as np

from infodemic._engine.loops.blind import AT_ONCE, Blind
from infodemic._engine.loops.nodes import Graphs, Rules
from infodemic._engine.processes.local import contacts
from infodemic._model.algebra import substitute
from infodemic._model.calculus import derivative
from infodemic._model.expression import ONE, ZERO, Expr, names_in, symbol, walk


def linear_hazards(hazards: Sequence[Sequence[Expr]], compartments: Sequence[str]) -> np.ndarray | None:
    """[0 for the constant, or 1 + a compartment; state; option]: the coefficients, if all are plain numbers."""
    names = [symbol(contacts(name)) for name in compartments]
    table = np.zeros((1 + len(names), len(hazards), max(1, *map(len, hazards))))
    for state, options in enumerate(hazards):
        if any(part.op not in ("number", "name", "add", "mul") for part in walk(options)):
            return None
        used = set(map(symbol, names_in(*options)))
        rows = {0: substitute(options, dict.fromkeys(names, ZERO))}
        rows |= {row: derivative(options, {name: ONE}) for row, name in enumerate(names, 1) if name in used}
        for row, coefficients in rows.items():
            if not all(each.op == "number" and 0 <= each.value < 1e25 for each in coefficients):
                return None
            table[row, state, : len(options)] = [each.value for each in coefficients]
    return table


def blind_tables(coefficients: np.ndarray | None, rules: Rules, graphs: Graphs) -> Blind:
    """Without coefficients or edges, every rate is 0."""
    nodes, edges = graphs.given.shape[1], len(graphs.neighbours)
    usable = coefficients is not None and edges > 0
    hazards = coefficients.cumsum(axis=2) if coefficients is not None and usable else np.zeros((1, 1, 1))
    sources = np.vstack([np.zeros(len(rules.compartments), dtype=np.int64), 1 + rules.compartments.T]) * usable
    ceilings = hazards[:, :, -1].max(axis=1)[sources].max(axis=1)
    firsts, counts = np.append(0, graphs.offsets[:, 0]), np.append(nodes, np.ptp(graphs.offsets, axis=1))
    if len(graphs.weights):
        ceilings[1:] *= [graphs.weights[ends[0] : ends[-1]].max(initial=0) for ends in graphs.offsets]
    senders = np.empty(edges * usable, dtype=np.int32)
    for ends in graphs.offsets if usable else ():
        senders[ends[0] : ends[-1]] = np.arange(nodes, dtype=np.int32).repeat(np.diff(ends))
    return Blind(
        rates=np.cumsum([0, *ceilings * counts]),
        ceilings=ceilings,
        firsts=firsts,
        counts=counts,
        senders=senders,
        sources=np.ascontiguousarray(sources),
        hazards=hazards,
        credit=10 + nodes + edges / 4,
        reward=8 + edges / nodes / 2,
        chosen=np.zeros((AT_ONCE, 4), dtype=np.int64),
        draws=np.zeros(2 * AT_ONCE),
    )
