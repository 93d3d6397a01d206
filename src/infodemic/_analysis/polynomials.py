"""Rational equations as polynomials with numbers for coefficients."""

from collections import Counter, defaultdict
from functools import reduce
from operator import add as plus

from infodemic._analysis.field import Field
from infodemic._model.algebra import add, whole_power
from infodemic._model.expression import Expr, fold

Polynomial = dict[tuple[int, ...], float]
_Fraction = tuple[Polynomial, Counter[Expr]]  # the divisors stay factored, so that sums share them

_MOST_PRODUCTS = 50_000


class _NotRationalError(Exception):
    pass


def numerators(field: Field) -> list[Polynomial] | None:
    """The rates of the kept states with their divisors cleared, or None if one is not rational or is huge.

    The unknowns are the kept states, each divided by its size.
    """
    count = len(field.kept)
    constant = (0,) * count
    units = [tuple(int(i == j) for j in range(count)) for i in range(count)]
    offsets = field.start - field.basis @ field.start[field.kept]
    leaves = {
        name: {powers: w for powers, w in zip([constant, *units], [offset, *row], strict=True) if w}
        for name, offset, row in zip(field.states, offsets, field.basis * field.size[field.kept], strict=True)
    }
    divisors: dict[Expr, Polynomial] = {}

    def times(top: Polynomial, factors: Counter[Expr]) -> Polynomial:
        return reduce(_product, (divisors[factor] for factor in factors.elements()), top)

    def visit(expr: Expr, parts: list[_Fraction]) -> _Fraction:
        exponent = -1 if expr.op == "inverse" else int(whole_power(expr)[1])
        if expr.op == "number":
            return {constant: expr.value}, Counter()
        if expr.op == "name":
            return leaves[expr.value], Counter()
        if expr.op == "add":
            common = reduce(Counter.__or__, (below for _, below in parts))
            total: Polynomial = defaultdict(float)
            for top, below in parts:
                for powers, weight in times(top, common - below).items():
                    total[powers] += weight
            return {powers: weight for powers, weight in total.items() if weight}, common
        if exponent < 0:
            divisors[expr.args[0]] = parts[0][0]
            parts = [(times({constant: 1.0}, parts[0][1]), Counter([expr.args[0]]))]
        if exponent != 1:
            parts = parts[:1] * abs(exponent)
        elif expr.op != "mul":
            raise _NotRationalError
        return reduce(_product, (top for top, _ in parts)), sum((below for _, below in parts), Counter())

    layers = [[i for i in field.kept if field.layers.get(field.states[i]) == k] for k in set(field.layers.values())]
    sums = [add(*(field.rows[i] for i in members)) for members in layers]
    try:
        tops = [top for top, _ in fold([*(field.rows[i] for i in field.kept), *sums], visit)]
    except _NotRationalError:
        return None
    rows = dict(zip(field.kept, tops, strict=False))
    # Flows within a layer cancel in its sum, which can stand in for a rate of higher degree.
    for members, total in zip(layers, tops[count:], strict=True):
        if members and 0 < degree(total) < degree(rows[highest := max(members, key=lambda i: degree(rows[i]))]):
            rows[highest] = total
    return list(rows.values())


def degree(polynomial: Polynomial) -> int:
    return max(map(sum, polynomial), default=0)


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise _NotRationalError
    result: Polynomial = defaultdict(float)
    for a, u in left.items():
        for b, v in right.items():
            result[tuple(map(plus, a, b))] += u * v
    return result
