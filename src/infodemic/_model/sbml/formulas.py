"""Core expressions as libsbml's trees. There, unlike here, truth and numbers are different types."""

from collections.abc import Mapping
from typing import Any

from infodemic._errors import InputError
from infodemic._model.algebra import TESTS, add, negate, power, split_coefficient
from infodemic._model.expression import ONE, TIME, ZERO, Expr, fold, node, number
from infodemic._model.sbml.document import MAX_FORMULA_ELEMENTS, MAX_NESTING, library

_OPERATIONS = {
    "add": "PLUS",
    "mul": "TIMES",
    "pow": "FUNCTION_POWER",
    "log": "FUNCTION_LN",
    **{name: f"FUNCTION_{name.upper()}" for name in ("exp", "sin", "cos", "tanh")},
}
_RELATIONS = dict(zip(TESTS, ("RELATIONAL_GT", "RELATIONAL_GEQ", "RELATIONAL_EQ"), strict=True))


def _sides(expr: Expr) -> tuple[Expr, Expr]:
    """The expression as one sum minus another."""
    terms = expr.args if expr.op == "add" else (expr,)
    taken = [term for term in terms if split_coefficient(term)[0] < 0]
    return add(*(term for term in terms if term not in taken)), add(*map(negate, taken))


class MathWriter:
    def __init__(self, identifiers: Mapping[str, str]) -> None:
        self.libsbml, self.identifiers = library(), identifiers

    def ast(self, expr: Expr, *, truth: bool = False) -> Any:
        (size,) = fold([expr], lambda _, sizes: 1 + sum(sizes))
        (depth,) = fold([expr], lambda _, depths: 1 + max(depths, default=0))
        if size > MAX_FORMULA_ELEMENTS / 2 or depth > MAX_NESTING / 3:
            raise InputError("with its definitions written out, a formula is too large for SBML. Simplify it.")
        return self._truth(expr) if truth else self._number(expr)

    def _node(self, kind: str, *children: Any) -> Any:
        ast = self.libsbml.ASTNode(getattr(self.libsbml, f"AST_{kind}"))
        for child in children:
            ast.addChild(child)
        return ast

    def _of(self, kind: str, *args: Expr) -> Any:
        return self._node(kind, *map(self._number, args))

    def _choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Any:
        return self._node("FUNCTION_PIECEWISE", self._number(then), self._truth(condition), self._number(otherwise))

    def _number(self, expr: Expr) -> Any:
        args = expr.args
        match expr.op:
            case "number":
                ast = self._node("REAL")
                ast.setValue(expr.value)
                return ast
            case "name":
                ast = self._node("NAME_TIME" if expr is TIME else "NAME")
                ast.setName("t" if expr is TIME else self.identifiers[expr.value])
                return ast
            case "add" if ZERO not in (sides := _sides(expr)):
                return self._of("MINUS", *sides)
            case "pow" if args[1].op == "number" and args[1].value < 0:
                return self._of("DIVIDE", ONE, power(args[0], negate(args[1])))
            case "where":
                return self._choice(*args)
            case "expm1":
                return self._of("MINUS", node("exp", args), ONE)
            case "inverse":
                return self._choice(node("zero", args), ZERO, node("pow", [args[0], number(-1)]))
        return self._choice(expr, ONE, ZERO) if expr.op in TESTS else self._of(_OPERATIONS[expr.op], *args)

    def _truth(self, expr: Expr) -> Any:
        if expr.op in TESTS:
            return self._of(_RELATIONS[expr.op], *_sides(expr.args[0]))
        if expr.op == "where" and expr.args[1:] == (ZERO, ONE):
            return self._node("LOGICAL_NOT", self._truth(expr.args[0]))
        if expr.op == "where" and expr.args[2] is ZERO:
            return self._node("LOGICAL_AND", *map(self._truth, expr.args[:2]))
        return self._of("RELATIONAL_NEQ", expr, ZERO)
