"""An observable, with its definitions written out, as measured on each stratum and on everyone."""

from collections.abc import Mapping
from typing import Any

from infodemic._model.checks import POPULATION
from infodemic._model.expression import ZERO, Expr, fold, node, symbol, walk
from infodemic._model.strata.rewriting import Rewriter
from infodemic._model.strata.table import named
from infodemic._model.syntax import product, quotient, total

_PEOPLE = symbol(POPULATION)


def _has_amounts(rewriter: Rewriter, tree: Expr) -> bool:
    return any(map(rewriter.counts_people, walk([tree])))


def is_by_stratum(rewriter: Rewriter, tree: Expr) -> bool:
    shares = any(part.op == "share" and part.value in rewriter.layer_of for part in walk([tree]))
    return shares or _has_amounts(rewriter, tree) or rewriter.differs(tree)


def _size(rewriter: Rewriter, stratum: str) -> Expr:
    return rewriter.size(next(iter(rewriter.base.layers)), stratum)


def observed_in(rewriter: Rewriter, stratum: str, tree: Expr) -> Expr:
    """Amounts are in everyone's units, so beside them `population` stays everyone; beside shares it is the stratum."""
    amounts = _has_amounts(rewriter, tree)
    in_people = amounts and _PEOPLE in walk([tree])

    def measured(part: Expr) -> Expr | None:
        if rewriter.counts_people(part):
            return node(part.op, (), named(part.value, stratum))
        if part is _PEOPLE and not amounts and POPULATION not in rewriter.split:
            return product(_PEOPLE, _size(rewriter, stratum))
        if part.op == "share" and part.value in rewriter.layer_of:
            share = node("share", [rewriter.seen_from(stratum, top) for top in part.args], named(part.value, stratum))
            return share if in_people else quotient(share, rewriter.size(rewriter.layer_of[part.value], stratum))
        return None

    return rewriter.seen_from(stratum, tree, measured)


def overall(rewriter: Rewriter, tree: Expr, parts: Mapping[str, Expr]) -> Expr | None:
    """None if the strata differ in a way that gives no one value, as in a ratio of counts with differing rates."""
    if not rewriter.differs(tree):
        return rewriter.seen_from(None, tree)
    degree = _degree(rewriter, tree)
    if degree == 0 and not _has_amounts(rewriter, tree):
        return total(product(_size(rewriter, stratum), part) for stratum, part in parts.items())
    return total(parts.values()) if degree == 1 else None


def _degree(rewriter: Rewriter, tree: Expr) -> int | None:
    """The power of the number of people to which the tree is proportional, if there is one."""
    amounts = _has_amounts(rewriter, tree)

    def visit(expr: Expr, degrees: list[Any]) -> int | None:
        if rewriter.counts_people(expr) or (expr is _PEOPLE and not amounts):
            return 1
        if expr.op in ("add", "neg", "where"):
            terms = list(zip(expr.args, degrees, strict=True))[expr.op == "where" :]
            found = {degree for term, degree in terms if term is not ZERO} or {0}
            return found.pop() if len(found) == 1 else None
        if None in degrees:
            return None
        if expr.op in ("mul", "inv"):
            return sum(degrees) if expr.op == "mul" else -degrees[0]
        return None if any(degrees) else 0

    return fold([tree], visit)[0]
