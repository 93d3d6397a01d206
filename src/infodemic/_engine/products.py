"""Products of series. Each costs a convolution, the dearest part of a step, so they share all that they can."""

from collections import Counter
from collections.abc import Iterable

from infodemic._model.expression import Expr, node


def _key(factors: Iterable[Expr]) -> tuple[Expr, ...]:
    return tuple(sorted(factors, key=lambda factor: (factor.op == "reciprocal", factor.rank)))


class Products:
    def __init__(self) -> None:
        self.made: dict[tuple[Expr, ...], Expr] = {}
        self.factors: dict[Expr, tuple[Expr, ...]] = {}
        self.starting_with: dict[Expr, list[tuple[Expr, ...]]] = {}

    def existing(self, *series: Expr) -> Expr | None:
        return self.made.get(self._flat(series))

    def of(self, series: Iterable[Expr]) -> Expr:
        """The product, built on the largest part of it that is made already."""
        factors = self._flat(series)
        wanted = Counter(factors)
        parts = [part for first in wanted for part in self.starting_with.get(first, ()) if Counter(part) <= wanted]
        used = max(parts, key=len, default=factors[:1])
        product = self.made.get(used, used[0])
        for factor in _key((wanted - Counter(used)).elements()):
            used = _key([*used, factor])
            product = self.made[used] = _times(product, factor)
            self.factors[product] = used
            self.starting_with.setdefault(used[0], []).append(used)
        return product

    def _flat(self, series: Iterable[Expr]) -> tuple[Expr, ...]:
        return _key(factor for each in series for factor in self.factors.get(each, (each,)))


def _times(left: Expr, right: Expr) -> Expr:
    if right.op == "reciprocal":
        return node("quotient", [left, right.args[0], node("scale", right.args, right.value)])
    return node("product", [left, right])
