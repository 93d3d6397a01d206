"""Workbooks, Parquet files and pandas objects, whose cells have types, as rows of text."""

import datetime
import io
from typing import Any

from infodemic._data import limits
from infodemic._data.delimited import Row
from infodemic._errors import InputError, listing, require, suggestion


def sheet_rows(name: str, content: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        page = book.get_sheet_by_name(_sheet_name(name, book, sheet, notes))
        last_row, last_column = page.end or (0, 0)
        limits.check_shape(name, last_row + 1, last_column + 1)
        grid = page.to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise InputError(f"{name}: cannot read this workbook ({error}). Save it again, or as CSV.") from None
    rows = ((line, [_text(cell) for cell in cells]) for line, cells in enumerate(grid, 1))
    return [row for row in rows if any(row[1])]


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
        return [getattr(week, "end_time", week).date() for week in column]
    return column.tolist()


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.microsecond > 999_000:
        cell += datetime.timedelta(milliseconds=1)  # Excel stores days as floats, a hair off the second
    return str(cell).strip()
