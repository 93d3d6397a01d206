"""A fit in a screenful of text."""

import textwrap
from collections.abc import Iterable, Mapping

from infodemic._inference.result import Fit
from infodemic._views.text import table


def summarise_fit(fit: Fit, truth: Mapping[str, float] | None = None) -> str:
    zero = "" if fit.origin is None else f"; time 0 is {str(fit.origin).removesuffix('T00:00:00')}"
    blocks = [f"{fit.model.name} fitted to {' and '.join(fit.curves)}{zero}"]
    rows = [
        [
            f"{name}(0)" if name in fit.model.states else name,
            f"{estimate.value:.4g}",
            f"{estimate.low:.4g} to {estimate.high:.4g}" if estimate.identified else "not identified",
            *([truth[name]] if truth else []),
        ]
        for name, estimate in fit.estimates.items()
    ]
    if rows:
        blocks.append(table(rows, ["", "estimate", "95% interval", *(["true value"] if truth else [])]))
    for name, levels in fit.varying.items():
        least, most, last = levels["value"].min(), levels["value"].max(), levels.iloc[-1]
        blocks.append(
            f"{name} has {len(levels)} levels, from {least:.3g} to {most:.3g}; "
            f"the last is {last['value']:.3g} ({last['low']:.3g} to {last['high']:.3g})"
        )
    series = [[k, len(v), fit.noise[k]["kind"], f"{fit.relative_error[k]:.2%}"] for k, v in fit.curves.items()]
    blocks.append(table(series, ["series", "values", "noise", "relative error"]))
    blocks.append(
        f"log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}" + "; NOT CONVERGED" * (not fit.converged)
    )
    return "\n\n".join(filter(None, [*blocks, notes_text(fit.notes)]))


def notes_text(notes: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(f"note: {note}", 110, subsequent_indent="      ") for note in notes)
