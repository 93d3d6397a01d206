"""The columns of an edge list, from a file as people have it."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infodemic._data import typed
from infodemic._data.cells import Kind, kind_of, quoted, usual_kind
from infodemic._data.decoding import decode, is_zip
from infodemic._data.delimited import Row, split_text
from infodemic._data.networks.roles import names_columns
from infodemic._data.numbers import parse_numbers
from infodemic._data.table import Table, frame_table, refuse_options
from infodemic._errors import InputError

_LARGE = 1_000_000  # bytes from which a table of plain numbers is left to pandas
_HEAD = 20_000
_COMMENT = re.compile(r"^[ \t]*(?:[#%]|//).*", re.MULTILINE)
_SPACED_COMMENT = re.compile(r"^[ \t]*(?:[#%]+|//)(?:[ \t].*|$)", re.MULTILINE)
_ATTRIBUTES = re.compile(r"\{(?:'weight': ?([^,{}]+))?\}")  # as networkx.write_edgelist leaves them


@dataclass(frozen=True)
class Columns:
    """`values` are text, or numbers if the file is large and holds nothing else. `table` may be just its start."""

    table: Table
    values: Sequence[np.ndarray]
    titled: bool

    def place(self, row: int, column: int) -> str:
        if row < len(self.table.lines):
            return self.table.place(row, column)
        return f"{self.table.name}, row {row + 1:,} of the data, column '{self.table.header[column]}'"

    def numbers(self, column: int, decimal: str | None, notes: list[str]) -> np.ndarray:
        values = self.values[column]
        if values.dtype != object:
            return values.astype(float)
        return parse_numbers(self.table, values.tolist(), lambda row: self.place(row, column), decimal, notes)


def frame_columns(name: str, frame: Any) -> Columns:
    table = frame_table(name, frame.reset_index(drop=True).rename(columns=str))
    return Columns(table, list(table.cells.T), titled=True)


def file_columns(
    name: str, content: bytes, notes: list[str], header: bool | None, separator: str | None, encoding: str | None
) -> Columns:
    if content.startswith(b"PAR1"):
        refuse_options(name, "Parquet", separator=separator, encoding=encoding, header=header)
        return frame_columns(name, typed.parquet_frame(name, content))
    if is_zip(content) or content.startswith(b"\xd0\xcf\x11\xe0"):
        refuse_options(name, "a workbook", separator=separator, encoding=encoding)
        return _tabulate(name, typed.sheet_rows(name, content, None, notes), None, header, [], notes)
    if (
        len(content) > _LARGE
        and encoding is None
        and (plain := _plain_numbers(name, content, header, separator, notes))
    ):
        return plain
    return _text_columns(name, decode(name, content, encoding, notes), header, separator, notes)


def _text_columns(name: str, text: str, header: bool | None, separator: str | None, notes: list[str]) -> Columns:
    if re.match(r"\s*(%%MatrixMarket|\*vertices|\*network|graph\s*\[|(strict )?(di)?graph\b.*\{)", text[:200], re.I):
        raise InputError(f"{name}: this is Matrix Market, Pajek, GML or DOT. Save it as an edge list or GraphML.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # If #word starts rows among the data, or every row, it is a hashtag and no comment.
    first_data = re.search(r"^[ \t]*[^#%/\s]", text, re.MULTILINE)
    comment = _SPACED_COMMENT if not first_data or re.search(r"\n#\w", text[first_data.start() :]) else _COMMENT
    comments = comment.findall(text)
    if comments:
        notes.append(f"Skipped {len(comments):,} line{'s' * (len(comments) > 1)} of comment.")
    text = _ATTRIBUTES.sub(lambda match: match[1] or "1", comment.sub("", text))
    rows, separator = split_text(name, text, separator, notes)
    return _tabulate(name, rows, separator, header, comments[:50], notes)


def _tabulate(
    name: str, rows: list[Row], separator: str | None, header: bool | None, comments: Sequence[str], notes: list[str]
) -> Columns:
    if not rows:
        raise InputError(f"{name}: this file has no edges.")
    filled = [len(cells) - cells.count("") for _, cells in rows[:1000]]
    usual = Counter(filled).most_common(1)[0][0]
    if usual < 2:
        raise InputError(f"{name}: an edge list has two nodes in each row, and this has one column. Give --separator.")
    start = _first_row(rows)
    end = len(rows)
    while end > start + 1 and _is_prose(rows[end - 1][1], rows[start + 1 : start + 50], separator):
        end -= 1
    for skipped, where in (rows[:start], "above"), (rows[end:], "below"):
        if skipped:
            notes.append(
                f"Skipped {len(skipped)} line(s) {where} the table: {quoted(' '.join(skipped[0][1]).strip())}."
            )
    rows = rows[start:end]
    titled = _has_header(rows) if header is None else header
    titles = rows[0][1] if titled else []
    body = [row for row in rows if row[1] != titles]
    if not body:
        raise InputError(f"{name}: there are no edges below the header.")
    width = max(len(titles), *(max(n + 1 for n, cell in enumerate(cells) if cell) for _, cells in body))
    for comment in comments if not titled and header is None else ():
        words = [word.strip(' "') for word in re.split(r"[,;\t|]| +", comment.lstrip(" \t#%/").strip()) if word.strip()]
        if len(words) == width and names_columns(words):
            titles, titled = words, True
    if titled and width > len(titles):
        line = next(line for line, cells in body if any(cells[len(titles) :]))
        raise InputError(f"{name}, line {line}: this row has more cells than the header. Quote those with separators.")
    if not titled:
        _refuse_other_layouts(name, body, width)
    if not titled and header is None:
        notes.append("The file has no header (--header overrides this).")
    cells = np.array([(cells + [""] * width)[:width] for _, cells in body], dtype=object)
    titles = titles or [f"column {n + 1}" for n in range(width)]
    kept = [n for n in range(width) if (titled and titles[n]) or (cells[:, n] != "").any()]
    table = Table(name, [titles[n] for n in kept], cells[:, kept], np.array([line for line, _ in body]), separator)
    return Columns(table, list(table.cells.T), titled)


def _refuse_other_layouts(name: str, body: list[Row], width: int) -> None:
    for line, cells in body:
        if len(cells) < width:
            raise InputError(
                f"{name}, line {line}: this row has {len(cells)} cells, and another has {width}. Give each edge a "
                "row of its own, all with the same columns; adjacency lists are not read."
            )
    if len(body) == width > 2 and all(cells[n] in ("0", "0.0") for n, (_, cells) in enumerate(body)):
        raise InputError(f"{name}: this is an adjacency matrix. Save it as a list of edges, or pass it as an array.")


def _first_row(rows: list[Row]) -> int:
    """Where the table starts: at a header that is known, or else below any title."""
    for position, (_, cells) in enumerate(rows[:10]):
        if names_columns(cells) and not any(
            _has_number(above) for _, above in rows[:position] if len(above) == len(cells) and all(above)
        ):
            return position
    start = 0
    while start < min(10, len(rows) - 2) and _is_prose(rows[start][1], rows[start + 1 : start + 50], None):
        start += 1
    return start


def _has_number(cells: Sequence[str]) -> bool:
    return any(kind_of(cell) in (Kind.NUMBER, Kind.DATE) for cell in cells)


def _is_prose(cells: list[str], others: list[Row], separator: str | None) -> bool:
    """A title or a footnote: it starts with a word, and has one cell or, among numbers, another count of them."""
    filled = [cell for cell in cells if cell]
    if _has_number(filled[:1]):
        return False
    numeric = usual_kind(next(filter(None, row)) for _, row in others) in (Kind.NUMBER, Kind.DATE)
    usual = Counter(len(row) - row.count("") for _, row in others).most_common(1)[0][0]
    return (len(filled) == 1 and (numeric or " " in filled[0])) or (
        numeric and len(filled) != usual and separator in (" ", None) and len(filled) > usual + 1
    )


def _has_header(rows: list[Row]) -> bool:
    first, rest = rows[0][1], [cells for _, cells in rows[1:200]]
    if _has_number(first):
        return False
    if names_columns(first):
        return True
    below = [usual_kind(cells[n] for cells in rest if n < len(cells)) for n in range(len(first))]
    elsewhere = {cell for _, cells in rows[1:] if cells != first for cell in cells if cell}
    return not elsewhere & set(first) and any(
        cell and kind in (Kind.NUMBER, Kind.DATE) for cell, kind in zip(first, below, strict=True)
    )


def _plain_numbers(
    name: str, content: bytes, header: bool | None, separator: str | None, notes: list[str]
) -> Columns | None:
    """Millions of rows of numbers, at a tenth of the time and memory. None if anything in them needs care."""
    head, found = content[: content.rfind(b"\n", 0, _HEAD) + 1], list[str]()
    if not head or not head.isascii() or b"\0" in head:
        return None
    start = _text_columns(name, head.decode(), header, separator, found)
    skipped, mark = int(start.table.lines[0]) - 1, start.table.separator or ","
    body = content[sum(map(len, head.splitlines(keepends=True)[:skipped])) :]
    if body.translate(None, b"0123456789.eE+- \t\r\n" + mark.encode()) or re.search(rb"0(?<![\d.e+-]0)\d", body):
        return None
    try:
        frame = pd.read_csv(io.BytesIO(body), sep=r"\s+" if mark == " " else mark, header=None, low_memory=True)
    except ValueError:
        return None
    values = [frame[column].to_numpy() for column in frame]
    sound = all(v.dtype.kind == "i" or (v.dtype.kind == "f" and mark != ";" and np.isfinite(v).all()) for v in values)
    if not sound or len(values) != len(start.values):
        return None
    notes += found
    return Columns(start.table, values, start.titled)
