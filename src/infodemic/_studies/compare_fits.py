"""The call that ranks fits."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from infodemic._errors import InputError
from infodemic._inference.comparison import rank
from infodemic._inference.result import Fit
from infodemic._inference.stored import read_fit

FitLike = Fit | str | os.PathLike[str]


def compare_fits(fits: Sequence[FitLike] | Mapping[str, FitLike]) -> pd.DataFrame:
    """Rank fits to the same data by AIC, with Akaike's weights. Each is a `Fit`, or a folder that `fit` wrote."""
    if isinstance(fits, Mapping):
        return rank({str(label): _plain(fit) for label, fit in fits.items()})
    fits = [fits] if isinstance(fits, Fit | str | os.PathLike) else list(fits)
    plain = [_plain(fit) for fit in fits]
    names = [fit.model.name if isinstance(fit, Fit) else os.fsdecode(fit) for fit in fits]
    labels = [name if names.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(names)]
    return rank(dict(zip(labels, plain, strict=True)))


def _plain(fit: FitLike) -> Mapping[str, Any]:
    if isinstance(fit, Fit):
        return fit.to_dict()
    if not isinstance(fit, str | os.PathLike):
        raise InputError(f"cannot compare a {type(fit).__name__}. Give what fit returns, or the folder that it wrote.")
    return read_fit(fit).to_dict()
