"""A model's equations beside their exact linearisation, for the engine to integrate together.

A state's change is its tangent times a weight. The weight is 1, or follows the state as the engine's logarithms, logits
and groups do, so that a tangent outlives a state that underflows. At the start of each interval the tangents are set
to a run's seeds, and so a run for each state and each control gives the derivatives across every interval.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from infodemic._control.linearising import sharp_tests
from infodemic._control.optimal.problem import Problem, with_rates
from infodemic._control.variants import with_equations
from infodemic._engine import coordinates
from infodemic._engine.groups import find_groups
from infodemic._engine.switches import EventRule
from infodemic._model.algebra import (
    add,
    all_of,
    apply,
    divide,
    exceeds,
    multiply,
    negate,
    power,
    substitute,
    subtract,
    where,
)
from infodemic._model.calculus import derivative
from infodemic._model.expression import MINUS_ONE, ONE, TIME, ZERO, Expr, names_in, number, symbol, walk

INTERVAL, SLID = "control:interval", "control:slid"
_SEEN, _LAST_JUMP, _LAST_DELAY = "control:seen", "control:last_jump", "control:last_delay"


def tangent(name: str) -> Expr:
    return symbol(f"tangent:{name}")


def seed(name: str) -> str:
    return f"seed:{name}"


class Tangents:
    """`carried` is what one interval hands to the next: the states, and the parameters that events set."""

    def __init__(self, problem: Problem) -> None:
        self.problem, equations = problem, problem.model._equations
        self.rates = {**equations.rates, **problem.integrals}
        self.assigned = list(dict.fromkeys(name for _, sets in equations.events.values() for name in sets))
        self.carried = list(dict.fromkeys([*equations.rates, *self.assigned]))
        self.seeded = [*self.carried, *problem.bounds]
        self.weights: dict[str, Expr] = {}
        self.paces = dict(self.rates)  # each rate over its weight
        self.grouped: set[str] = set()
        self._weigh()
        self.direction = {symbol(n): multiply(self.weights.get(n, ONE), tangent(n)) for n in self.seeded}
        events = {"a new interval": self._reset(), **self._switch_events()}
        events |= {
            name: (when, {**sets, **self._across(when, sets)}) for name, (when, sets) in equations.events.items()
        }
        linear = {tangent(name).value: self._tangent_rate(name) for name in self.rates}
        self.model = with_equations(problem.model, replace(with_rates(equations, self.rates | linear), events=events))
        added = [*problem.integrals, *linear, *(tangent(name).value for name in self.seeded)]
        self.initial = dict.fromkeys([*added, INTERVAL, SLID, _SEEN, _LAST_JUMP, _LAST_DELAY], 0.0)

    def change(self, expr: Expr) -> Expr:
        return derivative([expr], self.direction)[0]

    def _weigh(self) -> None:
        model, equations = self.problem.model, self.problem.model._equations
        fixed = {name for name, p in model.parameters.items() if not p.steps} - {*self.assigned, *self.problem.bounds}
        plain = {}
        for name in (name for name in equations.rates if name not in self.assigned):
            state, chosen = symbol(name), coordinates.choose(name, self.rates[name], fixed, logit=True)
            self.paces[name] = chosen.rate
            if isinstance(chosen, coordinates.Logit):
                self.weights[name] = multiply(state, subtract(ONE, divide(state, chosen.ceiling)))
            elif isinstance(chosen, coordinates.Logarithm):
                self.weights[name] = state
            else:
                plain[name] = chosen.rate
        zeros = {symbol(name): ZERO for name in fixed if model.parameters[name].value == 0}
        plain = dict(zip(plain, substitute(plain.values(), zeros), strict=True))
        initial = equations.values(model, {})
        for group in find_groups(plain, ()):
            members = [symbol(name) for name in group]
            if any(initial[name] for name in group) and _only_fades(members, [plain[name] for name in group]):
                signed = not equations.compartments.keys() >= set(group)
                size = power(add(*(multiply(x, x) for x in members)), number(0.5)) if signed else add(*members)
                self.weights |= dict.fromkeys(group, size)
                self.paces |= {name: divide(self.rates[name], size) for name in group}
                self.grouped |= set(group)

    def _tangent_rate(self, name: str) -> Expr:
        if name not in self.grouped:
            return self.change(self.paces[name])
        growth = _speed(self.weights[name], self.rates)
        return divide(subtract(self.change(self.rates[name]), multiply(tangent(name), growth)), self.weights[name])

    def _reset(self) -> EventRule:
        sets = {tangent(name).value: symbol(seed(name)) for name in self.seeded}
        sets |= {tangent(name).value: ZERO for name in self.problem.integrals}
        return exceeds(symbol(INTERVAL), symbol(_SEEN)), sets | {_SEEN: symbol(INTERVAL), _LAST_DELAY: ZERO}

    def _guards(self, roots: Iterable[Expr]) -> list[Expr]:
        """What crosses 0 at a time that a control can move."""
        guards = (test.args[0] for test in sharp_tests(list(roots)))
        moving = {*self.rates, "t"}
        return [g for g in dict.fromkeys(guards) if moving & set(names_in(g)) and self.change(g) is not ZERO]

    def _delay(self, guard: Expr, rates: Mapping[str, Expr], otherwise: Expr) -> Expr:
        """How much later the guard is crossed. If it was not crossed, but jumped over, `otherwise`."""
        speed = _speed(guard, rates)
        reach = multiply(number(1e-11 * self.problem.until), speed)
        on_it = exceeds(multiply(reach, reach), multiply(guard, guard))
        return where(on_it, negate(divide(self.change(guard), speed)), otherwise)

    def _switch_events(self) -> dict[str, EventRule]:
        """Where a rate jumps, a later crossing leaves the states that much longer under the rates before it."""
        events: dict[str, EventRule] = {}
        tests = sharp_tests(list(self.rates.values()))
        done: set[Expr] = set()
        for guard in self._guards(self.rates.values()):
            if add(guard) in done:
                continue
            signs = {add(guard): ONE, add(negate(guard)): MINUS_ONE}
            done |= signs.keys()
            for far in ONE, MINUS_ONE:
                sides = [
                    {t: apply(t.op, multiply(side, signs[add(*t.args)])) for t in tests if add(*t.args) in signs}
                    for side in (negate(far), far)
                ]
                rates_before, rates_after = (_replaced(self.rates, side) for side in sides)
                before, after = (_replaced(self.paces, side) for side in sides)
                ahead = multiply(far, guard)
                delay = self._delay(guard, rates_before, ZERO)
                sets = {
                    tangent(name).value: add(tangent(name), multiply(subtract(before[name], after[name]), delay))
                    for name in self.rates
                    if before[name] is not after[name]
                }
                arriving, leaving = _speed(ahead, rates_before), _speed(ahead, rates_after)
                # A state that just stops at the edge is pushed back only by rounding.
                pushes = exceeds(arriving, ZERO), exceeds(multiply(number(-1e-9), arriving), leaving)
                sets[SLID] = where(all_of(*pushes, exceeds(multiply(delay, delay), ZERO)), ONE, symbol(SLID))
                events[f"switch {len(events)}"] = apply("nonnegative", ahead), sets
        return events

    def _across(self, when: Expr, sets: Mapping[str, Expr]) -> dict[str, Expr]:
        """What an event does to the tangents. One that another event sets off is delayed as much as that one."""
        delay = where(apply("zero", subtract(TIME, symbol(_LAST_JUMP))), symbol(_LAST_DELAY), ZERO)
        for guard in self._guards([when]):
            delay = self._delay(guard, self.rates, delay)
        after = _replaced(self.paces, {symbol(name): value for name, value in sets.items()})
        jumps = {_LAST_JUMP: TIME, _LAST_DELAY: delay}
        for name in dict.fromkeys([*self.rates, *sets]):
            moved = self.change(sets[name]) if name in sets else tangent(name)
            pace = _speed(sets[name], self.rates) if name in sets else self.paces[name]
            jumps[tangent(name).value] = add(moved, multiply(subtract(pace, after.get(name, ZERO)), delay))
        return jumps


def _only_fades(members: list[Expr], rates: list[Expr]) -> bool:
    """Whether a group has no inflow once it is empty, and cannot reach 0, as it can under a switch or a root."""
    emptied = dict.fromkeys(members, ZERO)
    edges = [test.args[0] for test in sharp_tests(rates)]
    edges += [e.args[0] for e in walk(rates) if e.op == "pow" and (e.args[1].op != "number" or e.args[1].value < 1)]
    return set(substitute(rates, emptied)) == {ZERO} and ZERO not in substitute(edges, emptied)


def _speed(expr: Expr, rates: Mapping[str, Expr]) -> Expr:
    return derivative([expr], {TIME: ONE, **{symbol(name): rate for name, rate in rates.items()}})[0]


def _replaced(exprs: Mapping[str, Expr], replacements: Mapping[Expr, Expr]) -> dict[str, Expr]:
    return dict(zip(exprs, substitute(exprs.values(), replacements), strict=True))
