"""Groups of states that die out together, as E and I do.

Such a group (a minimal siphon) has no inflow once all its members are 0. Near 0 it is linear, so the
integrator may magnify it to keep it from underflow, and undo that as it returns.
"""

import operator
from collections.abc import Collection, Mapping
from functools import reduce

from infodemic._model.algebra import TESTS
from infodemic._model.expression import ZERO, Expr, walk

LIFT = 2.0**133
LIFT_BELOW = 1e-140
LOWER_ABOVE = 1e-70
RESEEDED_ABOVE = 1e-50  # only a jump takes a magnified group this high


def find_groups(rates: Mapping[str, Expr], zero_parameters: Collection[str]) -> tuple[tuple[str, ...], ...]:
    """Disjoint groups: first the certain ones, then those whose inflow is, or can be, switched off."""
    order = walk(rates.values())
    free = {name for name, rate in rates.items() if rate is not ZERO}
    groups = []
    for search in (
        _Search(rates, order, (), switches=False),
        _Search(rates, order, zero_parameters, switches=True),
    ):
        while group := search.minimal([name for name in rates if name in free]):
            groups.append(tuple(group))
            free -= set(group)
    return tuple(groups)


class _Search:
    """Tries many sets at once: bit b of a mask says whether a thing is 0 when set b is."""

    def __init__(self, rates: Mapping[str, Expr], order: list[Expr], zero: Collection[str], *, switches: bool) -> None:
        self.rates, self.order, self.zero, self.switches = rates, order, zero, switches

    def minimal(self, candidates: list[str]) -> list[str]:
        (group,) = self.largest_within([candidates])
        while len(group) > 1:
            parts = self.largest_within([[name for name in group if name != dropped] for dropped in group])
            if not any(parts):
                break
            group = min(filter(None, parts), key=len)
        return group

    def largest_within(self, sets: list[list[str]]) -> list[list[str]]:
        masks: dict[str, int] = {}
        for bit, names in enumerate(sets):
            for name in names:
                masks[name] = masks.get(name, 0) | 1 << bit
        while True:
            vanishing = self.vanishing(masks)
            kept = {name: mask & vanishing[self.rates[name]] for name, mask in masks.items()}
            if kept == masks:
                return [[name for name in names if masks[name] >> bit & 1] for bit, names in enumerate(sets)]
            masks = kept

    def vanishing(self, masks: Mapping[str, int]) -> dict[Expr, int]:
        result: dict[Expr, int] = {}
        for expr in self.order:
            args = [result[arg] for arg in expr.args]
            if expr is ZERO or (expr.op == "name" and expr.value in self.zero):
                mask = -1
            elif expr.op == "name":
                mask = masks.get(expr.value, 0)
            elif expr.op in ("add", "mul"):
                mask = reduce(operator.and_ if expr.op == "add" else operator.or_, args)
            elif expr.op == "where":
                mask = args[1] | args[2] if self.switches else args[1] & args[2]
            elif expr.op == "pow":
                mask = 0 if expr.args[1].op == "number" and expr.args[1].value < 0 else args[0]
            elif expr.op in TESTS:
                mask = -1 if self.switches else 0
            else:
                mask = args[0] if expr.op in ("expm1", "sin", "tanh") else 0
            result[expr] = mask
        return result
