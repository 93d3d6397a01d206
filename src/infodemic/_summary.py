"""What `print` and a notebook show of a result."""

from importlib import import_module
from typing import Any


class Summarised:
    def __str__(self) -> str:
        """The summary that the command prints. Views lie above results, so it is found by name, when wanted."""
        return str(import_module("infodemic._views.summaries").summary(self))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}
