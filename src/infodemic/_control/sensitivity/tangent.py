"""A model's equations together with their derivatives along one direction in its parameters and initial values.

Each state's derivative is carried in coordinates like the engine's own, so that it survives a state that falls below
1e-300 and returns. Events and switches add the jump that the shift of their moment causes.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from infodemic._control.burden import PEAK, new_peak
from infodemic._engine import coordinates
from infodemic._engine.groups import find_groups
from infodemic._model.algebra import TESTS, add, apply, exceeds, multiply, negate, power, substitute, subtract, where
from infodemic._model.calculus import cancel, derivative
from infodemic._model.equations import Equations
from infodemic._model.expression import ONE, TIME, ZERO, Expr, names_in, number, symbol, walk

_AT_ONCE = 1e-9  # of the run's length: a guard that is this near its root is what fired an event


def moved(name: str) -> str:
    return f"d:{name}"


def _inverse(value: Expr) -> Expr:
    return apply("inverse", value)


@dataclass(frozen=True)
class _Chart:
    """A state's derivative is `weight` times what is carried. `rate` is that of its logarithm, logit or own value."""

    weight: Expr
    rate: Expr
    curved: bool


class Tangent:
    """`direction` gives the derivative of every name. Those of `inputs` are the values `d:name`."""

    def __init__(self, equations: Equations, inputs: Collection[str], zero: Collection[str], until: float) -> None:
        self.base, self.until = equations, until
        assigned = {name for _, changes in equations.events.values() for name in changes} - equations.rates.keys()
        self.constants = [*dict.fromkeys([*inputs, *sorted(assigned)])]
        self.charts = _charts(equations, zero)
        self.direction = {symbol(name): symbol(moved(name)) for name in self.constants}
        self.direction |= {symbol(k): multiply(c.weight, symbol(moved(k))) for k, c in self.charts.items()}
        self.flow = {TIME: ONE, **{symbol(name): rate for name, rate in equations.rates.items()}}

    def equations(self, load: Expr | None) -> Equations:
        """`load` is what PEAK records, if the equations have that."""
        rates = dict(self.base.rates)
        pushes = derivative((chart.rate for chart in self.charts.values()), self.direction)
        for (name, chart), push in zip(self.charts.items(), pushes, strict=True):
            if not chart.curved:
                (growth,) = derivative([chart.weight], self.flow)
                push = multiply(subtract(push, multiply(growth, symbol(moved(name)))), _inverse(chart.weight))
            rates[moved(name)] = push
        events = self._switches(load)
        for name, (when, changes) in self.base.events.items():
            # At a smooth turn the peak does not depend on its moment.
            delay = ZERO if name == PEAK else self._delay(when)
            after = {symbol(target): value for target, value in changes.items()}
            events[name] = (when, {**changes, **self._jump(changes, delay, {}, after)})
        return replace(self.base, rates=rates, events=events)

    def _guards(self, roots: Collection[Expr]) -> dict[Expr, list[Expr]]:
        """The tests that can change during a run, by their guard. x > a and x < a share one."""
        guards: dict[Expr, list[Expr]] = {}
        for test in walk(roots):
            if test.op in TESTS and test.op != "zero" and set(names_in(test)) & {"t", *self.base.rates}:
                ahead, behind = add(test.args[0]), add(negate(test.args[0]))
                guards.setdefault(behind if behind in guards else ahead, []).append(test)
        return guards

    def _crossing(self, guard: Expr, sides: Mapping[Expr, Expr]) -> tuple[Expr, Expr]:
        """How much later the guard reaches 0, and its speed."""
        (shift,), (speed,) = derivative([guard], self.direction), substitute(derivative([guard], self.flow), sides)
        return negate(multiply(shift, _inverse(speed))), speed

    def _delay(self, when: Expr) -> Expr:
        delay = ZERO
        for guard in self._guards([when]):
            later, speed = self._crossing(guard, {})
            near = multiply(number(_AT_ONCE * self.until), speed)
            delay = where(exceeds(power(near, number(2)), power(guard, number(2))), later, delay)
        return delay

    def _switches(self, load: Expr | None) -> dict[str, tuple[Expr, Mapping[str, Expr]]]:
        """An event for each way across each switch in the rates."""
        events: dict[str, tuple[Expr, Mapping[str, Expr]]] = {}
        changes = {} if load is None else {PEAK: where(new_peak(load, 0), load, symbol(PEAK))}
        for guard, tests in self._guards(list(self.base.rates.values())).items():
            for rising in guard, add(negate(guard)):
                after = {test: ONE if add(test.args[0]) is rising else ZERO for test in tests}
                before = {test: subtract(ONE, truth) for test, truth in after.items()}
                when = apply("positive", rising)
                later, speed = self._crossing(rising, before)
                near = exceeds(multiply(number(_AT_ONCE * self.until), speed), rising)
                if (delay := where(near, later, ZERO)) is not ZERO:
                    events[f"switch:{len(events)}"] = (when, changes | self._jump(changes, delay, before, after))
        return events

    def _jump(
        self, changes: Mapping[str, Expr], delay: Expr, before: Mapping[Expr, Expr], after: Mapping[Expr, Expr]
    ) -> dict[str, Expr]:
        """What is carried just after a moment that comes `delay` later. `before` and `after` give the two sides."""
        speeds = dict(zip(self.flow, substitute(self.flow.values(), before), strict=True))
        whole = {
            k: add(self.direction.get(k, ZERO), multiply(speeds.get(k, ZERO), delay)) for k in (*self.direction, TIME)
        }
        jumps = {moved(k): derivative([v], whole)[0] for k, v in changes.items() if k not in self.charts}
        for name, chart in self.charts.items():
            (earlier,), (later, weight) = (
                substitute([chart.rate], before),
                substitute([chart.rate, chart.weight], after),
            )
            value, own = changes.get(name, symbol(name)), symbol(moved(name))
            factor = cancel(value, symbol(name)) if chart.weight is symbol(name) or name not in changes else None
            if chart.curved and factor is not None:
                stretch = multiply(derivative([factor], whole)[0], _inverse(factor))
                carried = add(own, stretch, multiply(subtract(earlier, later), delay))
            elif chart.curved:
                carried = subtract(multiply(derivative([value], whole)[0], _inverse(weight)), multiply(later, delay))
            else:
                carried = multiply(subtract(derivative([value], whole)[0], multiply(later, delay)), _inverse(weight))
            if name in changes or weight is not chart.weight or (earlier is not later and delay is not ZERO):
                jumps[moved(name)] = carried
        return jumps


def _charts(equations: Equations, zero: Collection[str]) -> dict[str, _Chart]:
    charts, plain = {}, {}
    for name, rate in equations.rates.items():
        state, own = coordinates.choose(name, rate, (), logit=True), symbol(name)
        if isinstance(state, coordinates.Logit):
            charts[name] = _Chart(multiply(own, subtract(ONE, own)), state.rate, True)
        elif isinstance(state, coordinates.Logarithm):
            charts[name] = _Chart(own, state.rate, True)
        else:
            charts[name], plain[name] = _Chart(ONE, rate, False), rate
    # The engine magnifies a group that dies out together. A derivative relative to the group's sum does not notice.
    for group in find_groups(plain, zero):
        charts |= {name: _Chart(add(*map(symbol, group)), plain[name], False) for name in group}
    return charts
