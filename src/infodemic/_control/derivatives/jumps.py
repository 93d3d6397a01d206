"""Which comparisons make an expression jump."""

from collections.abc import Collection

from infodemic._model.algebra import TESTS, add, subtract
from infodemic._model.expression import Expr, walk


def sharp_tests(roots: Collection[Expr]) -> list[Expr]:
    """The comparisons across which an expression may jump. Those of min, max and abs only bend it."""
    used = list(roots)
    for expr in walk(roots):
        used += expr.args[1:] if _bends(expr) else expr.args
    return [expr for expr in dict.fromkeys(used) if expr.op in TESTS]


def _bends(expr: Expr) -> bool:
    if expr.op != "where" or expr.args[0].op not in TESTS:
        return False
    gap, guard = subtract(*expr.args[1:]), expr.args[0].args[0]
    return any(add(gap, *[guard] * n) is add() or add(*[guard] * n) is add(gap) for n in (1, 2))
