"""Telling an adjacency matrix from an edge list, as which it would be misread."""

from collections.abc import Sequence
from typing import Any

from infodemic._data.cells import Kind, kind_of
from infodemic._data.networks.roles import names_columns
from infodemic._errors import InputError

_MOST_TITLE_ROWS = 10
_WIDEST_EDGE_LIST = 4  # of numbers alone: layer, source, target and weight
Rows = Sequence[Sequence[str]]


def refuse_matrix(name: str, rows: Rows) -> None:
    """`rows` are the first of a table, and all of them if it is about square."""
    for start, titles in enumerate(rows[:_MOST_TITLE_ROWS]):
        if names_columns(titles):
            return
        below = rows[start + 1 :]
        if _labelled_both_ways(titles, below) or _labelled_above(titles, below):
            raise matrix_error(name)
    if len(rows) > 2 and not _any_number([row[0] for row in rows]) and _is_bare([row[1:] for row in rows]):
        raise matrix_error(name)


def refuse_matrix_frame(name: str, frame: Any) -> None:
    """A pandas table, whose index may hold the labels."""
    size, titles = len(frame), list(map(str, frame.columns))
    if size > 1 and len(titles) in (size, size + 1):
        same = len(titles) == size and set(titles) == set(map(str, frame.index))
        if same and (size > _WIDEST_EDGE_LIST or not _any_number(titles)):
            raise matrix_error(name)
        refuse_matrix(name, [titles, *([str(cell) for cell in row] for row in frame.itertuples(index=False))])


def matrix_error(name: str) -> InputError:
    return InputError(
        f"{name}: this is an adjacency matrix, and a table must list edges. Give each edge a row, under the header "
        "source,target,weight. In Python, pass the numbers alone as an array or, to keep the labels, "
        "networkx.from_pandas_adjacency(table), with the labels as the table's index and columns."
    )


def _any_number(cells: Sequence[str]) -> bool:
    return Kind.NUMBER in map(kind_of, cells)


def _are_entries(cells: Sequence[str]) -> bool:
    return all(
        kind_of(cell) in (Kind.NUMBER, Kind.BLANK) or cell.casefold() in ("x", "true", "false") for cell in cells
    )


def _labelled_both_ways(titles: Sequence[str], below: Rows) -> bool:
    """The labels above the columns start the rows too. The corner may be named, blank or left out."""
    margin = next((n for n in range(len(titles)) if any(row[n] for row in below[:3] if n < len(row))), 0)
    for labels in titles[margin + 1 :], titles[margin:]:
        size = len(labels)
        body = [row[margin:] for row in below[:size]]
        if size < 2 or len(body) < size or not all(body) or sorted(labels) != sorted(row[0] for row in body):
            continue
        narrow = size == 2 or (size <= _WIDEST_EDGE_LIST and len(titles) == len(body[0]))
        could_be_edges = narrow and _any_number(titles[:1])
        square = max(map(len, body)) == size + 1 and len(set(labels)) == size
        if square and not could_be_edges and all(_are_entries(row[1:]) for row in body):
            return True
    return False


def _labelled_above(titles: Sequence[str], below: Rows) -> bool:
    return len(set(titles)) == len(below) > (_WIDEST_EDGE_LIST if _any_number(titles) else 2) and _is_bare(below)


def _is_bare(rows: Rows) -> bool:
    """Square, with nothing on the diagonal."""
    return all(
        len(row) == len(rows) and row[n] in ("", "0", "0.0", "0,0") and _are_entries(row) for n, row in enumerate(rows)
    )
