"""Sharing a layer's initial values among the strata."""

from collections.abc import Mapping
from typing import Any

from infodemic._model.algebra import simplify
from infodemic._model.expression import Expr, names_in, node, number, symbol
from infodemic._model.parser import parse
from infodemic._model.strata.rewriting import Rewriter, written_out
from infodemic._model.strata.table import named
from infodemic._model.syntax import product, total, written


def _tree(value: float | str) -> Expr:
    return parse(value) if isinstance(value, str) else number(value)


def _folded(tree: Expr) -> Expr:
    (result,) = simplify([tree])
    return result if result.op == "number" else tree


def starts(rewriter: Rewriter, layer: str, given: Mapping[str, Mapping[str, Any]]) -> dict[Any, float | str]:
    """By compartment and stratum. The largest compartment is what the others leave of the stratum's people."""
    base = rewriter.base
    declared = {name: value for names in base.layers.values() for name, value in names.items()}
    trees = {name: rewriter.plain(_tree(value)) for name, value in declared.items()}
    undivided, used = written_out(trees), names_in(*trees.values())
    names = list(base.layers[layer])
    known = {symbol(name): number(parameter.value) for name, parameter in base.parameters.items()}
    sizes = dict(zip(names, simplify([undivided[name] for name in names], known), strict=True))
    largest = max(names, key=lambda name: sizes[name].value if sizes[name].op == "number" else float("inf"))
    values: dict[Any, float | str] = {}
    for stratum in rewriter.strata:
        for name in names:
            if stratum in given.get(name, {}):
                tree = rewriter.seen_from(stratum, _tree(given[name][stratum]))
            elif name == largest and not isinstance(declared[name], str) and name not in used:
                everyone = rewriter.seen_from(stratum, _folded(total(undivided[other] for other in names)))
                people = _folded(product(number(rewriter.groups.proportion(stratum)), everyone))
                tree = total([people, *(node("neg", [symbol(named(k, stratum))]) for k in names if k != name)])
            else:
                tree = rewriter.part_of(stratum, _tree(declared[name]))
            tree = _folded(tree)
            values[name, stratum] = tree.value if tree.op == "number" else written(tree)
    return values
