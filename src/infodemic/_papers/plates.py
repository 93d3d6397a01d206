"""How a paper's module describes its figures, and what drawing one gives."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeVar

from matplotlib.figure import Figure

from infodemic._errors import ComputationError

T = TypeVar("T")


def present(result: T | None) -> T:
    """A result that some models lack, such as a period, but that a figure's settings must give."""
    if result is None:
        raise ComputationError("a threshold, period or flow that this figure shows was not found.")
    return result


@dataclass(frozen=True)
class Number:
    """A value that we computed. `printed` is the paper's, as text, because its digits tell its precision."""

    what: str
    ours: float
    printed: str | None = None
    erratum: str = ""

    @property
    def agrees(self) -> bool | None:
        """Whether ours rounds to the printed value; None if the paper prints none."""
        if self.printed is None:
            return None
        last_digit = 10.0 ** int(Decimal(self.printed).as_tuple().exponent)
        return bool(abs(self.ours - float(self.printed)) <= last_digit / 2)


Drawing = tuple[Figure, list[Number]]


@dataclass(frozen=True)
class Plate:
    """One figure of a paper. `stated` settings are the paper's, and `chosen` ones fill its gaps.

    `draw` is given the real series that `needs` names, in that order.
    """

    number: str
    title: str
    draw: Callable[..., Drawing]
    stated: str = ""
    chosen: str = ""
    errata: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Paper:
    """`remarks` hold what applies to all its figures, and name those that show no model or computation."""

    authors: str
    title: str
    remarks: str
    plates: tuple[Plate, ...]
