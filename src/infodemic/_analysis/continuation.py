"""The one call that continues equilibria and orbits."""

from collections.abc import Mapping

from infodemic._analysis.arguments import check_parameter, read_range
from infodemic._analysis.field import Range
from infodemic._analysis.frozen import Frozen, freeze
from infodemic._analysis.one_parameter import Bifurcations, in_one_parameter
from infodemic._analysis.two_parameters import BifurcationMap, in_two_parameters
from infodemic._catalog import ModelLike
from infodemic._errors import InputError
from infodemic._model.entry import Entry
from infodemic._model.expression import names_in


def bifurcations(
    model: ModelLike, *, vary: Mapping[str, Range], orbits: bool = True, time: float | None = None, joint: bool = False
) -> Bifurcations | BifurcationMap:
    """How the equilibria change over the range of one or two parameters, as in `vary={"beta": (0.1, 2)}`.

    With one, every feasible branch with its folds, branch points and Hopf points, and the periodic `orbits` born
    at those. With two, the curves of such points, where they meet, and a map of what is stable.
    """
    frozen = freeze(model, time, joint)
    spans = {name: _span(frozen, name, entry) for name, entry in Entry(vary, ("vary",)).children()}
    if len(spans) not in (1, 2):
        raise InputError(f"vary: there are {len(spans)} parameters. Give one or two, as in --vary beta=0.1:2.")
    if len(spans) == 2:
        return in_two_parameters(frozen, spans)
    ((name, span),) = spans.items()
    return in_one_parameter(frozen, name, span, orbits)


def _span(frozen: Frozen, name: str, entry: Entry) -> Range:
    model = frozen.model
    check_parameter(model, name, "vary")
    span = read_range(entry)
    if name not in names_in(*model._equations.rates.values(), *model._formulas.initial.values()):
        raise entry.error(f"no rate or initial value depends on {name}, so nothing would change. Vary another.")
    return span
