"""Expressions as recurrences on Taylor coefficients.

A series is a node of one of these kinds, where `c` is a core expression that is constant during a step:

    name                      a coordinate, or the time
    linear(c0, c1, a1, ...)   c0 + c1 a1 + ...
    product(a, b)
    reciprocal(a)             1 / a; its value is "inverse" if 1 / 0 is 0
    choice(c, a, b)
    weighted(a)               has the coefficients k a[k]
    chain(weighted(a), c...)  the function named by its value; its derivative is in `slopes`
"""

from collections.abc import Collection, Iterable, Iterator
from functools import reduce

from infodemic._model.algebra import add, apply, multiply, power, whole_power
from infodemic._model.calculus import slope
from infodemic._model.expression import ONE, ZERO, Expr, node, number, walk

# A constant factor and a series; a constant has no series.
Scaled = tuple[Expr, Expr | None]


def operands(series: Expr) -> tuple[Expr, ...]:
    match series.op:
        case "linear":
            return series.args[2::2]
        case "choice":
            return series.args[1:]
        case "chain":
            return series.args[:1]
    return series.args


def constants(series: Expr) -> list[Expr]:
    match series.op:
        case "linear":
            return [series.args[0], *series.args[1::2]]
        case "choice":
            return [series.args[0]]
        case "chain":
            return list(series.args[1:])
    return []


class Expansion:
    """The series of some expressions in the names that move, and all the series that those need."""

    def __init__(self, roots: Iterable[Expr], moving: Collection[str]) -> None:
        self.moving = moving
        self.scaled: dict[Expr, Scaled] = {}
        self.slopes: dict[Expr, Expr] = {}
        self.unsloped: list[tuple[Expr, Expr]] = []
        # Where a function's own series cannot warn of what is coming, its argument limits the step.
        self.limits: dict[tuple[str, Expr], Expr] = {}
        self.roots = [self.series(root) for root in roots]
        while self.unsloped:
            chain, derivative = self.unsloped.pop()
            self.slopes[chain] = self.series(derivative)
        self.order = self._needed()

    def _needed(self) -> list[Expr]:
        """Each series after its operands. A slope may come later, as only its past coefficients are used."""
        done: dict[Expr, None] = {}
        waiting = [*self.roots, *self.limits.values()]
        while waiting:
            stack = [waiting.pop(0)]
            while stack:
                missing = [operand for operand in operands(stack[-1]) if operand not in done]
                if missing:
                    stack += reversed(missing)
                elif (series := stack.pop()) not in done:
                    done[series] = None
                    waiting += [self.slopes[series]] if series in self.slopes else []
        return list(done)

    def convolutions(self) -> Iterator[tuple[Expr, Expr]]:
        """The pairs of series whose products the recurrences need."""
        for series in self.order:
            if series.op == "product":
                yield series.args[0], series.args[1]
            elif series.op == "reciprocal":
                yield series, series.args[0]
            elif series.op == "chain":
                yield series.args[0], self.slopes[series]

    def series(self, root: Expr) -> Expr:
        factor, series = self.lower(root)
        if series is None:
            return node("linear", [factor])
        return series if factor is ONE else node("linear", [ZERO, factor, series])

    def lower(self, root: Expr) -> Scaled:
        for expr in walk([root], skip=self.scaled.__contains__):
            parts = [self.scaled[arg] for arg in expr.args]
            if expr.op == "name" and expr.value in self.moving:
                self.scaled[expr] = ONE, expr
            elif all(series is None for _, series in parts):
                self.scaled[expr] = expr, None
            else:
                self.scaled[expr] = self._lower(expr, parts)
        return self.scaled[root]

    def _lower(self, expr: Expr, parts: list[Scaled]) -> Scaled:
        match expr.op:
            case "add":
                return _sum(parts)
            case "mul":
                factors = sorted((series for _, series in parts if series is not None), key=lambda s: s.rank)
                return multiply(*(factor for factor, _ in parts)), reduce(_product, factors)
            case "where":
                return ONE, node("choice", [expr.args[0], *map(self.series, expr.args[1:])])
            case "inverse":
                return ONE, node("reciprocal", [self.series(expr.args[0])], "inverse")
            case "pow":
                return self._power(expr, parts)
            case "exp" | "expm1":
                self.limit("exponent", expr.args[0])
            case "tanh" | "logistic":
                self.limit("saturating", expr.args[0])
        return ONE, self._chain(expr, slope(expr))

    def _power(self, expr: Expr, parts: list[Scaled]) -> Scaled:
        base, exponent = expr.args
        (factor, series), (_, moving_exponent) = parts
        if series is None or moving_exponent is not None:
            return self.lower(apply("exp", multiply(exponent, apply("log", base))))
        whole = int(whole_power(expr)[1])
        if whole == 1 or whole >= 4:
            self.limit("base", base)
        if whole == 1:
            return ONE, self._chain(expr, multiply(exponent, expr, apply("inverse", base)))
        raised = _raised(series, abs(whole))
        return power(factor, number(whole)), raised if whole > 0 else node("reciprocal", [raised])

    def _chain(self, expr: Expr, derivative: Expr) -> Expr:
        chain = node("chain", [node("weighted", [self.series(expr.args[0])]), *expr.args[1:]], expr.op)
        self.unsloped.append((chain, derivative))
        return chain

    def limit(self, kind: str, argument: Expr) -> None:
        self.limits[kind, argument] = self.series(argument)


def _sum(parts: list[Scaled]) -> Scaled:
    offset = add(*(factor for factor, series in parts if series is None))
    terms = [(factor, series) for factor, series in parts if series is not None]
    common = terms[0][0]
    if offset is ZERO and all(factor is common for factor, _ in terms):
        terms = [(ONE, series) for _, series in terms]
    else:
        common = ONE
    # A term with no factor starts the sum for free.
    terms.sort(key=lambda term: (term[0] is not ONE, term[1].rank))
    return common, node("linear", [offset, *(part for term in terms for part in term)])


def _product(left: Expr, right: Expr) -> Expr:
    return node("product", [left, right])


def _raised(series: Expr, exponent: int) -> Expr:
    if exponent == 1:
        return series
    half = _raised(series, exponent // 2)
    return _product(_product(half, half), series) if exponent % 2 else _product(half, half)
