"""Costs, budgets and limits as the user wrote them, turned into expressions in a model's equations."""

import copy
from dataclasses import replace

from infodemic._errors import InputError
from infodemic._model.algebra import TESTS, add, simplify, substitute, subtract
from infodemic._model.checks import Checker
from infodemic._model.entry import Entry
from infodemic._model.equations import tally, well_mixed
from infodemic._model.expression import Expr, node, symbol, walk
from infodemic._model.model import Model
from infodemic._model.strata.table import named as in_stratum
from infodemic._model.syntax import written


class Reader:
    """A flow's name and `new(flow)` both mean its rate, so that their integral is what passed through it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.checker = checker = Checker(model, lambda path: path[-1])
        flows = {flow: node("new", (), flow) for flow in model.flows}
        totals: dict[str, Expr] = {}
        if strata := model.strata:
            copies = {
                f: [in_stratum(f, label) for label in strata.population] for f in strata.declared.get("flows", ())
            }
            totals = {f: add(*(flows[part] for part in parts)) for f, parts in copies.items() if parts[0] in flows}
        named = totals | flows | dict(model._formulas.observables)
        named = {name: expr for name, expr in named.items() if name not in checker.known}
        checker.meanings |= {symbol(name): expr for name, expr in (named | dict(model._formulas.definitions)).items()}
        checker.known |= dict.fromkeys(named)
        parts = model._equations.transitions
        self.rates = {symbol(tally(f)): add(*(part.rate for part in parts if part.flow == f)) for f in model.flows}

    def expression(self, place: str, text: object) -> Expr:
        expr = self.checker.expand(("observables", place), Entry(text, (place,)).formula())
        return self._in_equations(expr)

    def final(self, text: object) -> Expr:
        expr = self.checker.expand(("observables", "final"), Entry(text, ("final",)).formula())
        if any(part.op == "new" for part in walk([expr])):
            raise InputError(
                "final: a flow has no amount at one moment. To count all that passes through it, "
                "put it in the running cost (--minimize)."
            )
        return self._in_equations(expr)

    def limits(self, text: object) -> dict[str, tuple[Expr, Expr]]:
        """Each comparison in the text, with the side that must be the smaller and the side that must be the larger."""
        place = f"limit '{Entry(text, ('limit',)).text()[:60]}'"
        pending, found = [self.checker.tree((place,), str(text))], {}
        while pending:
            tree = pending.pop(0)
            if tree.op == "and":
                pending[:0] = tree.args
            elif tree.op in ("<", "<=", ">", ">="):
                left, right = map(self._in_equations, simplify(tree.args, self.checker.meanings))
                found[written(tree)] = (left, right) if tree.op[0] == "<" else (right, left)
            else:
                raise InputError(f"{place}: a limit is an inequality. Write one such as I <= 0.02.")
        return found

    def _in_equations(self, expr: Expr) -> Expr:
        twin = copy.copy(self.model)
        vars(twin)["_formulas"] = replace(self.model._formulas, observables={"": expr})
        return substitute([well_mixed(twin, self.checker.place).observables[""]], self.rates)[0]


def sharp_tests(roots: list[Expr]) -> list[Expr]:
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
