"""The one call that chooses a schedule of controls."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from infodemic._arguments import seed_of, whole
from infodemic._control.optimal.assessing import Infeasible, assess
from infodemic._control.optimal.planning import Planner, Solution
from infodemic._control.optimal.problem import pose
from infodemic._control.optimal.results import Plan, TradeOff
from infodemic._control.subject import SubjectLike, subject_of
from infodemic._errors import InputError, listing, warn
from infodemic._model.entry import Entry
from infodemic._simulation.options import numbers, positive

MOST_BUDGETS = 100


def optimize(
    model: SubjectLike,
    *,
    control: Mapping[str, Sequence[float]],
    minimize: str,
    until: Any,
    step: float | None = None,
    final: str | None = None,
    budget: Mapping[str, Any] | None = None,
    limit: str | Iterable[str] = (),
    starts: int = 6,
    population: float | None = None,
    draws: int | None = None,
    rng: Any = None,
) -> Plan | TradeOff:
    """Choose parameters over time so that the integral of `minimize`, plus `final` at the end, is least.

    `model` is a model, a Fit or a fit's folder. `control` maps parameters to their low and high bounds. Each is
    constant for `step` at a time; by default the step is halved until the cost stops falling. `budget` maps an
    expression to the most that its integral may be, and a list of amounts there gives a TradeOff instead of a Plan.
    Each `limit`, such as "I <= 0.02", holds at every moment. The search has `starts` starts, which `rng` seeds.

    From a fit, the controls and the integrals start where the data end, `until` may be a date or "+N", and the
    schedule is tried on `draws` sets of values. Raises ComputationError if the limits and budgets cannot be kept.
    """
    subject, seed = subject_of(model, population), seed_of(rng)
    amounts, ranged = _amounts(budget)
    problem = pose(subject, control, minimize, until, final, amounts, () if limit is None else limit)
    step = None if step is None else positive("step", step)
    planner = Planner(problem, step, whole("starts", starts, 1000), np.random.default_rng(seed))
    drawn = problem.subject.draws(draws, seed)
    goal = f"the integral of {minimize}" + ("" if final is None else f", plus {final} at the end")
    plans: list[Plan | None] = []
    rival: Solution | None = None
    for amount in amounts[ranged] if ranged else [0.0]:
        budgets = {text: float(amount if text == ranged else values[0]) for text, values in amounts.items()}
        # The matrices are small, and threads would slow them and make their rounding vary.
        with threadpool_limits(1, "blas"):
            constant = planner.constant(budgets)
            found = planner.schedule(budgets, constant, rival)
        try:
            plans.append(assess(planner.costing, found, constant, budgets, drawn, goal, seed))
            rival = found
        except Infeasible:
            if not ranged or (amount == amounts[ranged][-1] and not any(plans)):
                raise
            plans.append(None)
    for doubt in dict.fromkeys(doubt for plan in plans if plan for doubt in plan.warnings):
        warn(doubt)
    if not ranged:
        assert plans[0] is not None
        return plans[0]
    if missed := [f"{amount:g}" for amount, plan in zip(amounts[ranged], plans, strict=True) if plan is None]:
        warn(f"infeasible: no schedule was found that keeps every limit with a budget of {listing(missed)}.")
    return TradeOff(amounts[ranged], tuple(plans), ranged)


def _amounts(budget: Any) -> tuple[dict[str, Any], str | None]:
    """Each budget's amounts in rising order, and the budget that was given a list, if one was."""
    if budget is not None and not isinstance(budget, Mapping):
        raise Entry(budget, ("budget",)).wrong('expressions with their amounts, such as {"u + v": 30}')
    amounts, ranged = {}, []
    for text, entry in Entry(budget or {}, ("budget",)).children():
        listed = isinstance(entry.value, list | tuple | range) or np.ndim(entry.value) > 0
        amounts[text] = np.unique(numbers(f"budget '{text[:60]}'", entry.value if listed else entry.number()))
        ranged += [text] * listed
        if len(amounts[text]) > MOST_BUDGETS:
            raise entry.error(f"there are {len(amounts[text])} amounts, and the limit is {MOST_BUDGETS}. Give fewer.")
    if len(ranged) > 1:
        raise InputError(f"budget: only one may have a range of amounts, and these do: {listing(ranged)}.")
    return amounts, next(iter(ranged), None)
