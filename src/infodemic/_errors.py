"""What can go wrong, and the helpers that word it."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType


class InfodemicError(Exception):
    """Base of every error that infodemic raises on purpose."""


class InputError(InfodemicError, ValueError):
    """A model, file or argument is wrong. The message names the place, the cause and the mend."""


class ComputationError(InfodemicError, RuntimeError):
    """The input was valid, but no trustworthy answer came of it."""


class InfodemicWarning(UserWarning):
    """A result was produced, but something about it needs a look."""


def warn(message: str) -> None:
    warnings.warn(message, InfodemicWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice or, if none is near, lists them."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in reversed(known)}
    close = difflib.get_close_matches(name[:100].casefold(), folded, n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    return f"The choices are: {listing(known)}." if known else "There is none to choose from."


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs {module}. Install it with: pip install 'infodemic[{extra}]'") from None
