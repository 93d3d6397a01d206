"""Excel and OpenDocument workbooks."""

from infodemic._data.workbooks.reader import sheet_rows

__all__ = ["sheet_rows"]
