"""The usual jump of a well-mixed run as straight code, which is twice as fast as looking each move up in a table."""

from collections.abc import Mapping, Sequence
from functools import reduce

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
    with code.loop(first, stop) as turn:  # type: ignore[arg-type]
        numbers = code.address("%work", turn)
        _, totals, flags = assembly.rates(code)
        then = code.load("%work", layout.T) + code.load("%work", left) / totals[-1]
        ticket = code.load(numbers, draws) * totals[-1]
        beyond = [code.value(1.0), *(code.select(code.compare("oge", ticket, t), 1.0, 0.0) for t in totals[:-1])]
        after: dict[int, Value] = {}
        for channel, move in enumerate(moves):
            chosen = beyond[channel] - beyond[channel + 1] if channel + 1 < len(beyond) else beyond[channel]
            for name, amount in move.items():
                slot = assembly.slots[name]
                after[slot] = code.fma(chosen, amount, after.get(slot) or code.load("%work", slot))
        unusual = [test for _, test in flags] + [code.compare("uge", then, code.load("%work", layout.HORIZON))]
        unusual.append(code.compare("olt", reduce(code.smaller, after.values()), 0.0))
        stops = reduce(lambda one, other: code.logic("or", one, other), unusual)
        code.lines += [f"br i1 {stops}, label %unusual, label %usual", "unusual:", f"ret i64 {turn}", "usual:"]
        for slot, value in (after | {layout.T: then, left: code.load(numbers, draws + DRAWS)}).items():
            code.store("%work", slot, value)
    code.lines.append(f"ret i64 {stop}")
    return draws
