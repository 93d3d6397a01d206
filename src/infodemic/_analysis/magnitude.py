"""How large the terms of an expression are before they cancel. A residual is small only beside that."""

from collections.abc import Iterable, Mapping

from infodemic._model.algebra import TESTS, add, exceeds, multiply, negate, power, where, whole_power
from infodemic._model.calculus import slope
from infodemic._model.expression import ZERO, Expr, fold, number


def absolute(expr: Expr) -> Expr:
    return number(abs(expr.value)) if expr.op == "number" else where(exceeds(ZERO, expr), negate(expr), expr)


def magnitudes(roots: Iterable[Expr], known: Mapping[Expr, Expr]) -> list[Expr]:
    """Each root with its differences turned into sums. `known` gives the magnitudes of some nodes."""

    def visit(expr: Expr, sizes: list[Expr]) -> Expr:
        if expr in known:
            return known[expr]
        match expr.op:
            case "add":
                return add(*sizes)
            case "mul":
                return multiply(*sizes)
            case "where":
                return where(expr.args[0], sizes[1], sizes[2])
            case "pow" if whole_power(expr)[1] > 1:
                return power(sizes[0], expr.args[1])
            case "log" | "sin" | "cos" | "tanh" | "expm1":
                return add(absolute(expr), multiply(absolute(slope(expr)), sizes[0]))
        return expr if expr.op in (*TESTS, "exp") else absolute(expr)

    return fold(roots, visit)
