"""The parts that a model is made of. Expressions stay as the user wrote them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


class Table(Mapping[str, T], Generic[T]):
    """A mapping that cannot be changed, and keeps its order."""

    def __init__(self, items: Mapping[str, T]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> T:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class Parameter:
    """`value` holds from the start; each of `steps` is a time and the value from then on."""

    value: float
    bounds: tuple[float, float] | None = None
    doc: str = ""
    steps: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Variable:
    value: float | str
    rate: str
    doc: str = ""


@dataclass(frozen=True)
class Flow:
    sources: tuple[str, ...]
    targets: tuple[str, ...]
    rate: str

    def __str__(self) -> str:
        return f"{', '.join(self.sources)} -> {', '.join(self.targets)}".strip() + f" : {self.rate}"


@dataclass(frozen=True)
class Contagion:
    infected: tuple[str, ...]
    new: tuple[str, ...]


@dataclass(frozen=True)
class Event:
    when: str
    set: Mapping[str, str]


@dataclass(frozen=True)
class FitDefaults:
    """What data on one observable are used to estimate, and to let vary in time, unless the user chooses."""

    estimate: tuple[str, ...] = ()
    varying: tuple[str, ...] = ()
