"""Putting named expressions after those that they use."""

import graphlib
from collections.abc import Mapping, Sequence

from infodemic._errors import InputError
from infodemic._model.expression import Expr, names_in


class Circular(InputError):
    def __init__(self, circle: Sequence[str]) -> None:
        super().__init__(f"circular definition: {' uses '.join(circle)[:300]}. Break the circle.")
        self.start = circle[0]


def in_order_of_use(trees: Mapping[str, Expr]) -> list[str]:
    uses = {name: [used for used in names_in(tree) if used in trees] for name, tree in trees.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise Circular(error.args[1][::-1]) from None
