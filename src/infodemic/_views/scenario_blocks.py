"""Compared scenarios as parts of a page."""

import math
from collections.abc import Iterator, Mapping

from infodemic._control.scenarios.counterfactual import CAUTION
from infodemic._control.scenarios.result import Comparison
from infodemic._views.page import Block, image, notes, paragraph, table
from infodemic._views.scenario_figures import comparison_figure
from infodemic._views.scenario_text import outcome_title, ranged, rounded

_MOST_TOLD = 3


def scenario_blocks(result: Comparison) -> list[Block]:
    about = result.curves.attrs
    blocks = [
        paragraph(f"What the model says would happen from {result._span}, against the baseline of no change."),
        table(["Scenario", "What differs"], list(result.scenarios.items())[1:]),
        image(comparison_figure(result), "The infected in each scenario, and what each averts."),
    ]
    for outcome, part in result.outcomes.groupby(level="outcome", sort=False):
        rows = [
            [name, ranged(row), *([ranged(row, "averted"), ranged(row, "averted_share", True)] if i else ["", ""])]
            for i, ((name, _), row) in enumerate(part.to_dict("index").items())
        ]
        title = outcome_title(outcome, about)
        blocks.append(table(["Scenario", title[0].upper() + title[1:], "Averted", "Share averted"], rows))
    paired = f"In brackets are 95% intervals, from {about['draws']} paired draws of the fit's {about['intervals']}."
    return blocks + notes([*[paired] * bool(about["intervals"]), *result.notes])


def scenario_findings(result: Comparison) -> Iterator[str]:
    for name, text in list(result.scenarios.items())[1:][-_MOST_TOLD:]:
        change = _change(result.outcomes.loc[name, "infections"])
        caution = f" This is {CAUTION}." * text.startswith(CAUTION)
        own = f"scenario '{name}': "
        for doubt in (each.removeprefix(own) for each in result.warnings if each.startswith(own)):
            caution += f" Note that {doubt.partition('. ')[0].rstrip('.')}."
        yield f"In the scenario '{name}', the model has {change} from {result._span}.{caution}"


def _change(row: Mapping[str, float]) -> str:
    share = row["averted_share"]
    if not math.isfinite(share):
        return f"{ranged(row)} infections"
    sign, word = (100, "fewer") if share >= 0 else (-100, "more")
    low, high = sorted(sign * row[f"averted_share_{end}"] for end in ("low", "high"))
    interval = f" ({rounded(low)}% to {rounded(high)}%)" if math.isfinite(low) else ""
    return f"{rounded(sign * share)}%{interval} {word} infections"
