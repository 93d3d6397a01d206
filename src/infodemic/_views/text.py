"""Plain-text tables."""

from collections.abc import Iterable, Sequence
from numbers import Real


def cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = (), indent: str = "") -> str:
    """Aligned columns, with numbers to six digits."""
    cells = [[cell(value) for value in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)
