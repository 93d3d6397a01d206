"""A problem's linearised equations, started anew in each interval.

At the start of each interval the tangents are set to a run's seeds, and so a run for each state and each control gives
the derivatives across every interval.
"""

from dataclasses import replace

from infodemic._control.derivatives.linearisation import LAST_DELAY, Linearisation, tangent
from infodemic._control.optimal.problem import Problem
from infodemic._control.variants import with_equations, with_rates
from infodemic._model.algebra import exceeds
from infodemic._model.expression import ZERO, symbol

INTERVAL, _SEEN = "control:interval", "control:seen"


def seed(name: str) -> str:
    return f"seed:{name}"


class Tangents:
    """`carried` is what one interval hands to the next: the states, and the parameters that events set."""

    def __init__(self, problem: Problem) -> None:
        self.problem, model = problem, problem.model
        own = model._equations
        linear = Linearisation(model, with_rates(own, problem.integrals), problem.bounds, problem.until)
        self.change = linear.change
        self.carried = list(dict.fromkeys([*own.rates, *(name for _, sets in own.events.values() for name in sets)]))
        self.seeded = [*self.carried, *problem.bounds]
        fresh = {tangent(name): symbol(seed(name)) for name in self.seeded} | {_SEEN: symbol(INTERVAL)}
        fresh |= dict.fromkeys([*map(tangent, problem.integrals), LAST_DELAY], ZERO)
        events = {"a new interval": (exceeds(symbol(INTERVAL), symbol(_SEEN)), fresh), **linear.equations.events}
        self.model = with_equations(model, replace(linear.equations, events=events))
        self.initial = linear.initial | dict.fromkeys([*problem.integrals, INTERVAL, _SEEN], 0.0)
