"""The call that ranks fits."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from infodemic._errors import InputError
from infodemic._files import read_bytes
from infodemic._inference.comparison import rank
from infodemic._inference.result import FORMAT, Fit

FitLike = Fit | str | os.PathLike[str]

_MOST_BYTES = 200_000_000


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
    path = Path(fit) / "fit.json" if Path(fit).is_dir() else Path(fit)
    content = read_bytes(path, _MOST_BYTES, "fit")
    try:
        stored = json.loads(content)
        newer = stored["format"] > FORMAT
        if not newer:
            curves = {k: {"observed": [*map(float, curve["observed"])]} for k, curve in stored["curves"].items()}
            numbers = {key: float(stored[key]) for key in ("log_likelihood", "aic")}
            return (
                stored | numbers | {"curves": curves, "model": str(stored["model"]), "converged": stored["converged"]}
            )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: this is not a fit.json. Give the folder that `infodemic fit` wrote.") from None
    raise InputError(f"{path}: format {stored['format']} is newer than this version reads. Upgrade infodemic.")
