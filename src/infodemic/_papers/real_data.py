"""The real series that some figures need, from a folder or from their publisher."""

from pathlib import Path

import pandas as pd

import infodemic
from infodemic._errors import InputError

# A series' file within the folder, its column, and the public source that stands in for the file.
_SERIES = {
    "cases": ("cases/jhu/time_series_covid19_confirmed_global.csv", None, "jhu"),
    "unreliable": ("infodemic/observatory/USA.csv", "info_fact_unreliable_fraction", None),
}


class UnavailableError(Exception):
    """A series is not to be had, so its figures are skipped. A file that is there but wrong is an InputError."""


def read(name: str, folder: Path | None) -> pd.Series:
    """The series for the United States. With a folder, nothing is downloaded."""
    file, column, source = _SERIES[name]
    if folder is not None:
        if not (folder / file).is_file():
            raise UnavailableError(f"the data folder has no {file}.")
        return infodemic.data(folder / file, column=column, region="US").to_pandas()
    if source is None:
        raise UnavailableError(f"it needs {file}, which has no download. Give --data a folder that holds it.")
    try:
        return infodemic.data(source, region="US").to_pandas()
    except InputError as error:
        raise UnavailableError(f"{error} With --data, it is read from {file} in that folder.") from None
