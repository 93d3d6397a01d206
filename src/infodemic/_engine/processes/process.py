"""What a run keeps track of, and the names of its slots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from infodemic._engine.switches import EventRule
from infodemic._model.algebra import TESTS, apply, exceeds, multiply, rebuild, where
from infodemic._model.equations import tally
from infodemic._model.expression import ZERO, Expr, fold, names_in, number


def count(compartment: str) -> str:
    """The slot of a compartment's people or, in a mean field, of its share of the nodes."""
    return f"count:{compartment}"


def unit(compartment: str) -> str:
    """The slot of what a count of 1 is in the model's own units."""
    return f"unit:{compartment}"


def speed(slot: str) -> str:
    return f"speed:{slot}"


@dataclass(frozen=True)
class Process:
    """What a run keeps track of. Expressions are in the model's own names."""

    compartments: Sequence[str]
    variables: Mapping[str, Expr]
    events: Mapping[str, EventRule]
    changing: Sequence[str]  # parameters that steps or events change
    tallies: Sequence[str]  # flows whose amounts are reported
    plain: frozenset[str] = frozenset()  # variables that may leave the range of a logit
    shares: Sequence[str] = field(default=())  # further slots that move with the compartments, and are reported

    @property
    def outputs(self) -> list[str]:
        counts = map(count, self.compartments)
        return [*counts, *self.shares, *map(tally, self.tallies), *self.variables, *self.changing]


def forgiving(exprs: Sequence[Expr], people: set[str]) -> list[Expr]:
    """Counts land exactly on round thresholds, where the rounding of their units must not decide a test."""

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op in TESTS and args[0].op == "add" and people & {*names_in(args[0])}:
            gap, term = args[0], args[0].args[0]
            noise = multiply(number(1e-28), term, term)
            return apply(expr.op, where(exceeds(noise, multiply(gap, gap)), ZERO, gap))
        return expr if tuple(args) == expr.args else rebuild(expr, args)

    return fold(exprs, visit)
