"""Coupled models of disease and misinformation: declare once, then simulate, analyse and fit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from infodemic._errors import ComputationError, InfodemicError, InfodemicWarning, InputError
from infodemic._version import __version__

if TYPE_CHECKING:
    from infodemic._data import Series, data

# Names load on first use, so that `infodemic --help` does not wait for NumPy, pandas and LLVM.
_HOMES = {
    "_data": ("Series", "data"),
}

__all__ = [
    "ComputationError",
    "InfodemicError",
    "InfodemicWarning",
    "InputError",
    "Series",
    "__version__",
    "data",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
