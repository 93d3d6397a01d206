"""The usual jump of a well-mixed run as straight code, which is twice as fast as looking each move up in a table."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise

from infodemic._engine.ir import Value
from infodemic._engine.loops import layout
from infodemic._engine.loops.jumps import DRAWS
from infodemic._engine.processes.assembly import Assembly


def emit_burst(assembly: Assembly, moves: Sequence[Mapping[str, float]]) -> int:
    """Write the function `burst`, and give the first slot of the random numbers that it uses.

    It jumps for each pair of numbers from the slot DRAWN up to DRAWS_END, and gives the pair at which it stopped.
    It stops before anything unusual: the horizon, a flag of the rates, a count below 0.
    """
    draws, left = assembly.reserve(2 * DRAWS), assembly.regions["states"]
    code, _ = assembly.function("burst", {})
    # Pair 0 is never used, so that a 0 in DRAWN can mean that none is left.
    ends = code.larger(code.load("%work", layout.DRAWN), 1.0), code.load("%work", layout.DRAWS_END)
    first, stop = (code.cast("fptosi", end.text, "double", "i64") for end in ends)
    names = list(dict.fromkeys(name for move in moves for name in move))
    slots = [layout.T, left, *(assembly.slots[name] for name in names)]

    def jump(turn: str, carried: list[Value]) -> list[Value]:
        now, hazard, *counts = carried
        numbers, held = code.address("%work", turn), dict(zip(names, counts, strict=True))
        _, totals, flags = assembly.rates(code, held)
        then, ticket = now + hazard / totals[-1], code.load(numbers, draws)
        # Whether the ticket is beyond each total, as +-1/2. A sign is quicker to read than a comparison.
        signs = [code.intrinsic("copysign", 0.5, code.fma(ticket, totals[-1], -total)) for total in totals[:-1]]
        for move, (before, beyond) in zip(moves, pairwise([code.value(0.5), *signs, code.value(-0.5)]), strict=False):
            chosen = before - beyond
            held |= {name: code.fma(chosen, amount, held[name]) for name, amount in move.items()}
        after = list(held.values())
        unusual = [test for _, test in flags] + [code.compare("uge", then, code.load("%work", layout.HORIZON))]
        unusual.append(code.compare("olt", reduce(code.smaller, after, code.value(0.0)), 0.0))
        stops = reduce(lambda one, other: code.logic("or", one, other), unusual)
        code.lines += [f"br i1 {stops}, label %unusual, label %usual", "unusual:", f"ret i64 {turn}", "usual:"]
        updated = [then, code.load(numbers, draws + DRAWS), *after]
        for slot, value in zip(slots, updated, strict=True):
            code.store("%work", slot, value)
        return updated

    code.carry(first, stop, [code.load("%work", slot) for slot in slots], jump)
    code.lines.append(f"ret i64 {stop}")
    return draws
