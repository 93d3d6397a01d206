"""Costs, budgets and limits as expressions in a model's well-mixed equations."""

from infodemic._control.expressions import checker_of, flow_rate, read_expression, read_level
from infodemic._control.variants import observing
from infodemic._errors import InputError
from infodemic._model.algebra import simplify, substitute
from infodemic._model.entry import Entry
from infodemic._model.equations import tally
from infodemic._model.expression import Expr, symbol
from infodemic._model.model import Model
from infodemic._model.syntax import written


def read_rate(model: Model, text: object, place: str) -> Expr:
    return _in_equations(model, read_expression(model, Entry(text, (place,)).formula(), place))


def read_final(model: Model, text: object) -> Expr:
    mend = "To count all that passes through it, put it in the running cost (--minimize)."
    return _in_equations(model, read_level(model, Entry(text, ("final",)).formula(), "final", mend))


def read_limits(model: Model, text: object) -> dict[str, tuple[Expr, Expr]]:
    """Each comparison in the text, with the side that must be the smaller and the side that must be the larger."""
    place = f"limit '{Entry(text, ('limit',)).text()[:60]}'"
    checker = checker_of(model, place)
    pending, found = [checker.tree((), str(text))], {}
    while pending:
        tree = pending.pop(0)
        if tree.op == "and":
            pending[:0] = tree.args
        elif tree.op in ("<", "<=", ">", ">="):
            left, right = (_in_equations(model, side) for side in simplify(tree.args, checker.meanings))
            found[written(tree)] = (left, right) if tree.op[0] == "<" else (right, left)
        else:
            raise InputError(f"{place}: a limit is an inequality. Write one such as I <= 0.02.")
    return found


def _in_equations(model: Model, expr: Expr) -> Expr:
    """A flow becomes its rate, so that its integral is what passed through it."""
    equations = observing(model, {"": expr})._equations
    rates = {symbol(tally(flow)): flow_rate(equations, flow) for flow in model.flows}
    return substitute([equations.observables[""]], rates)[0]
