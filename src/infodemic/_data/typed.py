"""Workbooks, Parquet files and pandas objects, whose cells have types, as rows of text."""

import datetime
import io
import re
import zipfile
from typing import Any

from infodemic._data import limits
from infodemic._data.decoding import is_zip
from infodemic._data.delimited import Row
from infodemic._errors import InputError, listing, require, suggestion


def sheet_rows(name: str, content: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    import python_calamine

    try:
        _check_extent(name, content)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        page = book.get_sheet_by_name(_sheet_name(name, book, sheet, notes))
        last_row, last_column = page.end or (0, 0)
        limits.check_shape(name, last_row + 1, last_column + 1)
        grid = page.to_python(skip_empty_area=False)
        # A label merged downwards, such as a country beside its provinces, belongs to each row.
        for (top, left), (bottom, _) in page.merged_cell_ranges or ():
            for cells in grid[top + 1 : bottom + 1]:
                if left < len(cells) and not isinstance(grid[top][left], int | float):
                    cells[left] = grid[top][left]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise InputError(f"{name}: cannot read this workbook ({error}). Save it again, or as CSV.") from None
    rows = ((line, [_text(cell) for cell in cells]) for line, cells in enumerate(grid, 1))
    return [row for row in rows if any(row[1])]


def _check_extent(name: str, content: bytes) -> None:
    """Calamine allocates the whole rectangle, so one stray cell in a far corner would exhaust memory."""
    if not is_zip(content):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            rows, letters = 0, {b"A"}
            for cell in re.finditer(rb'[<:]c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(member)):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            columns = max(sum((c - 64) * 26**n for n, c in enumerate(own[::-1])) for own in letters)
            limits.check_shape(name, rows, columns)


def _sheet_name(name: str, book: Any, sheet: str | int | None, notes: list[str]) -> str:
    names: list[str] = book.sheet_names
    if sheet is not None:
        known = {str(n): title for n, title in enumerate(names, 1)} | {title: title for title in names}
        if str(sheet) not in known:
            raise InputError(f"{name}: there is no sheet '{sheet}'. {suggestion(str(sheet), names)}")
        return known[str(sheet)]
    if len(names) == 1:
        return names[0]
    tables = [title for title in names if _holds_table(book.get_sheet_by_name(title))]
    if len(tables) != 1:
        raise InputError(f"{name}: choose a sheet with --sheet: {listing(tables or names)}.")
    notes.append(f"Read the sheet '{tables[0]}', the only one with a table (--sheet chooses another).")
    return tables[0]


def _holds_table(page: Any) -> bool:
    if page.height < 2 or page.width < 2:
        return False
    return any(any(map(str.isdigit, _text(cell)[:1])) for row in page.to_python(nrows=100) for cell in row)


def parquet_frame(name: str, content: bytes) -> Any:
    parquet = require("pyarrow.parquet", "parquet", f"{name}: reading Parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.check_shape(name, about.num_rows, about.num_columns)
        sizes = (about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.check_unpacked(name, sum(sizes))
        return file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # pyarrow raises many kinds
        raise InputError(f"{name}: cannot read this Parquet file ({error}).") from None


def frame_columns(name: str, frame: Any) -> tuple[list[str], list[list[str]]]:
    """The header and the columns of a pandas Series or DataFrame, its index first."""
    import pandas as pd

    index = frame.index
    titles = ["" if title is None else _text(title) for title in index.names]
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
        titles = ["time"] if titles == [""] else titles
    limits.check_shape(name, *frame.shape)
    if frame.empty:
        raise InputError(f"{name}: there are no rows of data.")
    columns = [index.get_level_values(n) for n in range(index.nlevels)]
    columns += [frame.iloc[:, n] for n in range(frame.shape[1])]
    titles += [" ".join(map(_text, t)) if isinstance(t, tuple) else _text(t) for t in frame.columns]
    return titles, [
        ["" if blank else _text(cell) for cell, blank in zip(_cells(column), pd.isna(column), strict=True)]
        for column in columns
    ]


def _cells(column: Any) -> Any:
    if str(column.dtype).startswith("period[W"):
        return column.array.end_time.normalize().tolist()
    return column.to_numpy() if column.dtype == "float32" else column.tolist()  # 0.1, not 0.10000000149


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if type(cell) is datetime.datetime and cell.microsecond >= 999_000 and cell.year < 9999:
        cell += datetime.timedelta(milliseconds=1)  # Excel stores days as floats, a hair off the second
    return str(cell).strip()
