"""Fits of several models to the same data, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from infodemic._errors import InputError, listing, warn


def rank(fits: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """From what `Fit.to_dict` gives, a row for each fit, best first."""
    if len(fits) < 2:
        raise InputError("a comparison needs two or more different fits.")
    (first, reference), *others = fits.items()
    for label, fit in others:
        _check_same_data(first, reference["curves"], label, fit["curves"])
    if unsure := [label for label, fit in fits.items() if not fit["converged"]]:
        warn(f"the search did not converge for {listing(unsure)}, which may rank too low.")
    table = pd.DataFrame([{key: fit[key] for key in ("model", "log_likelihood", "aic")} for fit in fits.values()])
    table = table.set_axis(pd.Index(list(fits), name="fit")).sort_values("aic", kind="stable")
    table.insert(1, "unknowns", table["aic"] / 2 + table["log_likelihood"])
    table["difference"] = table["aic"] - table["aic"].iloc[0]
    if correlated := fits[table.index[0]].get("autocorrelation"):
        warn(
            f"even the best fit's residuals are correlated in {listing(correlated)}, so the differences and weights "
            "overstate the evidence. Compare by backtest as well."
        )
    odds = np.exp(-table["difference"] / 2)
    return table.assign(weight=odds / odds.sum())


def _check_same_data(first: str, expected: Mapping[str, Any], label: str, curves: Mapping[str, Any]) -> None:
    if curves.keys() != expected.keys() and len(curves) + len(expected) > 2:
        raise InputError(
            f"{first} is fitted to {listing(expected)}, and {label} to {listing(curves)}. Likelihoods of different "
            "data cannot be compared: fit both to the same series."
        )
    for name, curve in curves.items():
        ours, theirs = curve["observed"], expected.get(name, next(iter(expected.values())))["observed"]
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-9, atol=0):
            raise InputError(
                f"{first} and {label} were fitted to different values of '{name}', so their likelihoods cannot be "
                "compared. Give both the same data, --from and --to, and observables of the same kind."
            )
