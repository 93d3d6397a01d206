"""SBML's events as a model's own, which fire in order, each seeing what the earlier ones did."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from typing import Any

from infodemic._errors import InputError, listing, warn
from infodemic._model.expression import TIME, ZERO, Expr, names_in, node, symbol
from infodemic._model.sbml.mathml import constant_value
from infodemic._model.sbml.names import Names
from infodemic._model.sbml.symbols import Symbols
from infodemic._model.syntax import replaced, written

Uses = Callable[[Expr], set[str]]  # every name that a formula depends on, through definitions too
MAX_EVENTS = 2_000


@dataclass(frozen=True)
class _Event:
    name: str
    when: Expr
    sets: dict[str, Expr]
    priority: float | None
    skips_start: bool  # does not fire at time 0 merely because its condition starts true
    persistent: bool
    uses_old_values: bool

    @property
    def may_start_true(self) -> bool:
        return constant_value(replaced(self.when, {TIME: ZERO})) != 0

    def needs(self, uses: Uses) -> set[str]:
        """The names that it must see as they were before any event of the same moment."""
        trees = [*(self.sets.values() if self.uses_old_values else ()), *([self.when] if self.persistent else ())]
        return set().union(*map(uses, trees))

    @cached_property
    def bound(self) -> float | None:
        """The number in a condition such as x > 3."""
        return constant_value(self.when.args[1]) if self.when.op in ("<", "<=", ">", ">=") else None

    @cached_property
    def moment(self) -> float | None:
        """The time at which it fires, if that is a plain number."""
        for side, other in permutations(self.when.args) if self.when.op in ("<", "<=", ">", ">=", "==") else ():
            if side is TIME:
                return constant_value(other)
        return None


def read_events(symbols: Symbols, uses: Uses) -> dict[str, Any]:
    events, tables, names = [], {}, Names()
    if symbols.model.getNumEvents() > MAX_EVENTS:
        raise InputError(f"{symbols.origin}: a model may have at most {MAX_EVENTS} events. Merge some.")
    for index, element in enumerate(symbols.model.getListOfEvents(), 1):
        with symbols.reading(element):
            events.append(_event(symbols, element, names.claim(element.getId() or f"event_{index}")))
            tables[events[-1].name] = _table(events[-1])
    return {} if symbols.problems else {e.name: tables[e.name] for e in _ordered(events, uses, symbols.origin)}


def _event(symbols: Symbols, element: Any, name: str) -> _Event:
    trigger, priority = element.getTrigger(), None
    if trigger is None:
        raise InputError("it has no trigger. Give it one.")
    if element.isSetDelay() and constant_value(symbols.formula(element.getDelay())) != 0:
        raise InputError("a delay cannot be carried over. Let one event store the time, and a second wait for it.")
    if element.isSetPriority() and (priority := constant_value(symbols.formula(element.getPriority()))) is None:
        raise InputError("a priority that is not a plain number cannot be carried over. Make it one.")
    jumps = {jump.getVariable(): jump for jump in element.getListOfEventAssignments()}
    if len(jumps) < element.getNumEventAssignments():
        raise InputError("it sets one quantity twice. Keep one assignment.")
    sets = {}
    for target, jump in jumps.items():
        if target not in symbols.quantities or target in symbols.assigned:
            raise InputError(f"it cannot set '{target}', which is no free species, compartment or parameter.")
        sets[symbols.name[target]] = symbols.held(target, jump)
        if {*names_in(symbols.volume(target))} & {symbols.name.get(other) for other in jumps}:
            raise InputError(f"it sets both the concentration '{target}' and its compartment. Use two events.")
    flags = trigger.getInitialValue(), trigger.getPersistent(), element.getUseValuesFromTriggerTime()
    return _Event(name, symbols.formula(trigger), sets, priority, *flags)


def _table(event: _Event) -> dict[str, Any]:
    sets = event.sets
    if event.skips_start and event.may_start_true:
        started_true = node("and", [node("==", [TIME, ZERO]), event.when])
        sets = {name: node("where", [started_true, symbol(name), value]) for name, value in sets.items()}
    return {"when": written(event.when), "set": {name: written(value) for name, value in sets.items()}}


def _ordered(events: list[_Event], uses: Uses, origin: str) -> list[_Event]:
    """By priority. Where SBML leaves the order open, one that needs the old values goes before what changes them."""
    needs = {event.name: event.needs(uses) for event in events}

    def spoils(first: _Event, second: _Event) -> bool:
        apart = None not in (first.moment, second.moment) and first.moment != second.moment
        return not (needs[second.name].isdisjoint(first.sets) or apart or _exclusive(first, second))

    order: list[_Event] = []
    for event in sorted(events, key=lambda event: (event.priority is None, -(event.priority or 0))):
        rivals = (i for i, other in enumerate(order) if other.priority == event.priority and spoils(other, event))
        order.insert(next(rivals, len(order)), event)
    ties = [(first, second) for first, second in combinations(order, 2) if spoils(first, second)]
    watched = {event.name: uses(event.when) for event in order if event.skips_start}
    for first in (event for event in order if not event.skips_start and event.may_start_true):
        ties += [(first, second) for second in order if first.sets.keys() & watched.get(second.name, ())]
    # Whether two events ever fall due together is known only in a run, so this cannot be an error.
    if ties:
        pairs = dict.fromkeys(f"'{second.name}' after '{first.name}'" for first, second in ties)
        warn(
            f"{origin}: if two events fall due at the same moment, the second sees what the first did, whereas this "
            f"file asks for the values before both. That would matter for {listing(pairs, 4)}. "
            "Keep their moments apart, or merge them."
        )
    return order


def _exclusive(first: _Event, second: _Event) -> bool:
    """Whether they wait for x > a and x < b with b below a, in either order, as in a thermostat."""
    if first.bound is None or second.bound is None or first.when.args[0] is not second.when.args[0]:
        return False
    rises = first.when.op[0] == ">"
    return first.when.op[0] != second.when.op[0] and (
        second.bound < first.bound if rises else first.bound < second.bound
    )
