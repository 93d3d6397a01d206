"""Reading users' data."""

from infodemic._data.reader import data, read_series
from infodemic._data.series import Series

__all__ = ["Series", "data", "read_series"]
