"""Saying why a stochastic, network or mean-field run ended early, where the reason is common to them."""

import math

from infodemic._engine.loops import layout
from infodemic._engine.processes.process import count, unit
from infodemic._engine.processes.running import Machine
from infodemic._model.expression import names_in


def moment(work: layout.Floats) -> str:
    return f"at t = {work[layout.T]:.8g}"


def bad_rate(flow: str, rate: float) -> str:
    if rate < 0:
        return f"flow '{flow}' has a negative rate, which no random event can have. Write max(0, ...), or two flows."
    return (
        f"the rate of flow '{flow}' is {'NaN' if math.isnan(rate) else 'infinite or too large'}. "
        "Look for a division by 0, or a root or logarithm of a negative number; where(...) can guard it."
    )


def describe(machine: Machine, how: int, work: layout.Floats, limit: float) -> str:
    process, values, culprit = machine.process, machine.read(work), int(work[layout.CULPRIT])
    events = list(process.events)
    event = f"event '{events[culprit]}'" if 0 <= culprit < len(events) else "a switch"
    match how:
        case layout.BAD_CONDITION:
            return f"the condition of {event} is NaN. Look for a root or logarithm of a negative number."
        case layout.EVENT_LOOP:
            return f"{event} and others set each other off without end. Let one not undo the other."
        case layout.BAD_JUMP:
            for i, name in enumerate(process.compartments):
                if (wanted := values[f"wanted:{i}"] * values.get(unit(name), 1.0)) < 0:
                    return f"{event} sets {name} to {wanted:.6g}. Limit what it moves with min()."
            return f"{event} sets a value that is not a finite number. Check its expressions."
        case layout.UNBALANCED:
            return f"{event} changes a layer's total, and a network has a fixed set of nodes. Let it move people."
        case layout.CHATTER:
            names = [name.removeprefix("count:") for name in names_in(machine.assembly.guards[culprit])]
            return (
                f"the condition on {', '.join(name for name in names if ':' not in name)} flips back and forth without "
                "end, which only the method 'ode' can follow. Switch by two events, with a gap between their levels."
            )
        case layout.EXPLODED:
            return f"{process.compartments[culprit]} passed 9e15 people, the limit. The run explodes: end it earlier."
        case layout.LIMIT:
            largest = max(process.compartments, key=lambda name: values[count(name)])
            return (
                f"the run reached its limit of {limit:,.0f} events, with {values[count(largest)]:,.0f} in {largest}. "
                "If it explodes, end it earlier. Otherwise raise max_events (--max-events)."
            )
    states = machine.assembly.states
    name = states[culprit].removeprefix("y:") if 0 < culprit < len(states) else "a flow"
    return (
        f"the rate of {name} is undefined, or grows without bound. "
        "Look for a division by 0, or a root or logarithm of a negative number."
    )
