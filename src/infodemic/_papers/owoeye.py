"""Owoeye's vaccination game: which runs and diagrams make up each figure of the thesis."""

from dataclasses import replace
from functools import partial

from infodemic._papers.drawing import flow_chart
from infodemic._papers.owoeye_rows import RANGES, Diagram, Run, rows, spelt
from infodemic._papers.plates import Paper, Plate

LOW_RISK, HIGH_RISK = {"r": 0.158}, {"r": 3.587}
MIXED_MODE = HIGH_RISK | {"epsilon": 0.45}

PAST_THE_FOLD = Run("A–C", {"r": 0.127}, 5000, "r")
OUTBREAKS = Run("D–F", {"r": 0.274}, 10_000, periodic=True)
RIPPLES = Run("Whole run", MIXED_MODE, 40_000)
LINGERING = Run("C–D", HIGH_RISK, 5000, "mixed", ripple=True)
BARELY_DAMPED = Run("A–B", LOW_RISK, 10_000, "mixed", ripple=True)

ROUNDED = (
    "The thesis seems to have continued from an unrounded earlier point. We hold the rounded values that it prints."
)
NOT_FREE = (
    "The thesis calls the state at tiny mu disease-free and stable. It is endemic, with I_B in proportion to mu, "
    "and it repels slowly."
)
NO_FOCUS = (
    "At r 3.587 the equilibrium is called a stable focus. It has just lost stability, and the run only lingers: the "
    "quick ripple dies away, while one with a period of 461 days grows too slowly to see."
)


def plate(number: str, title: str, *parts: Run | Diagram, chosen: str = "", errata: tuple[str, ...] = ()) -> Plate:
    stated = "The values above each row, except any named below." if chosen else "The values above each row."
    return Plate(number, title, partial(rows, *parts), stated, " ".join([chosen, *map(choices, parts)]), errata)


def choices(part: Run | Diagram) -> str:
    if isinstance(part, Diagram):
        return "At {}: {} from {:g} to {:g}.".format(spelt(part.values), part.name, *RANGES[part.name])
    starts = {"baseline": "the baseline start", "mixed": "beside the lowest equilibrium with phi between 0 and 1"}
    starts["cycle"] = "a point on the cycle that a run from that equilibrium tends to"
    return f"{part.panels}: {part.days:,} days from {starts.get(part.start, f'beside the fold in {part.start}')}."


PAPER = Paper(
    "Owoeye (2022)",
    "Epidemiological Game-theory Dynamics of the co-evolution of Infodemic and Pandemic with Vaccination",
    "The baseline is mu 0.1, epsilon 0.4, gamma 0.07, r 0.2, delta 0.9, m 1, chi 0.04, chi_hat 0.37, alpha 1, and its "
    "start is S_G 0.3, S_B 0.5, I_G 0.19, I_B 0.01, V 0, phi 0.5. The thesis gives no run's length or start, so runs "
    "match in kind only. To start beside a state, we raise I_B by 1% and take that from I_G. A row bears the "
    "letters of the panels that it stands for.",
    (
        Plate("3.1", "The model", partial(flow_chart, "vaccination-game")),
        plate(
            "4.1",
            "Almost no disease, and a small cycle",
            Run("A–C", {"mu": 7e-7, "r": 0.2}, 5000, "mixed"),
            Run("D–F", {"r": 0.17}, 30_000, "mixed", periodic=True),
            chosen="r in both rows, and mu 0.1 in the second.",
            errata=(
                NOT_FREE,
                "Small cycles are placed at r from 0.127 to 0.158, where the equilibrium is stable. They lie above.",
            ),
        ),
        plate(
            "4.2",
            "Coexistence, and large outbreaks",
            PAST_THE_FOLD,
            OUTBREAKS,
            chosen="r 0.127.",
            errata=("The text says that V jumps. It is phi that does.",),
        ),
        plate(
            "4.3",
            "Mixed-mode oscillations",
            RIPPLES,
            replace(RIPPLES, panels="Close up", days=2000),
            errata=("The jumps are put at 1,600 days. They are irregular, and their spacing depends on the start.",),
        ),
        plate(
            "4.4",
            "Equilibria against the perceived risk of the vaccine",
            Diagram(
                "A–B",
                "r",
                {},
                (
                    ("fold", "0.128", ""),
                    ("fold", "0.127", "The thesis prints this one fold in two ways, the second cut short."),
                    ("hopf", "0.158", ""),
                    ("branch", "0.274", ""),
                    ("hopf", "3.587", ""),
                ),
            ),
            LINGERING,
            errata=(NO_FOCUS, "Lower risk does not always mean less infection: below the fold there is more."),
        ),
        plate(
            "4.5",
            "Runs at the three points of low risk",
            BARELY_DAMPED,
            replace(OUTBREAKS, panels="C–D"),
            replace(PAST_THE_FOLD, panels="E–F"),
            errata=("The branch point at r 0.274 trades stability between equilibria. It does not create the cycle.",),
        ),
        plate(
            "4.6",
            "Equilibria against the spread of misinformation",
            Diagram("", "mu", HIGH_RISK),
            Diagram("", "mu", LOW_RISK, (("hopf", "0.1", ""),)),
        ),
        plate(
            "4.7",
            "The fold in the spread of misinformation",
            Diagram("A–B", "mu", {"r": 0.127}),
            Diagram("A–B", "mu", LOW_RISK, (("fold", "0.144", ROUNDED),)),
            Run("C–D", LOW_RISK | {"mu": 0.144}, 5000, "mu"),
            Run("E–F", LOW_RISK | {"mu": 2.9e-8}, 5000, "mixed"),
            chosen="r in the runs.",
            errata=(NOT_FREE,),
        ),
        plate(
            "4.8",
            "Education, at high risk",
            Diagram("A–B", "epsilon", HIGH_RISK, (("fold", "0.063", ""), ("hopf", "0.450", ""))),
            Run("C–D", HIGH_RISK | {"epsilon": 0.063}, 15_000, "epsilon"),
            replace(RIPPLES, panels="E–F"),
        ),
        plate(
            "4.9",
            "Education, at low risk",
            Diagram("A–B", "epsilon", LOW_RISK, (("fold", "0.337", ""),)),
            Diagram("A–B", "epsilon", {"r": 0.127}),
            Run("C–D", LOW_RISK | {"epsilon": 0.336}, 5000, "epsilon"),
            chosen="epsilon 0.336 in the run, since the printed 0.337 is not yet past the fold.",
        ),
        plate(
            "4.10",
            "Equilibria against the efficacy of the vaccine",
            Diagram("", "delta", MIXED_MODE, (("hopf", "0.714", ROUNDED), ("hopf", "0.900", ROUNDED))),
            Diagram(
                "",
                "delta",
                LOW_RISK,
                (("fold", "0.826", "The thesis calls this fold a Hopf point."), ("hopf", "0.900", "")),
            ),
            chosen="epsilon 0.45.",
        ),
        plate(
            "4.11",
            "Efficacy, at high risk",
            Run("A–B", MIXED_MODE | {"delta": 0.714}, 20_000),
            replace(RIPPLES, panels="C–D", values=MIXED_MODE | {"delta": 0.9}),
        ),
        plate(
            "4.12",
            "Efficacy, at low risk",
            Run("A–B", LOW_RISK | {"delta": 0.826}, 5000, "delta"),
            replace(BARELY_DAMPED, panels="C–D", values=LOW_RISK | {"delta": 0.9}),
            errata=("The point at delta 0.826 is called a Hopf point. Two equilibria merge there: it is a fold.",),
        ),
        plate(
            "4.13",
            "Equilibria against the weight of good information",
            Diagram("", "alpha", HIGH_RISK, (("hopf", "1.0", ""),)),
            Diagram("", "alpha", LOW_RISK, (("fold", "2.266", ROUNDED),)),
            errata=("At low risk, more weight on good information ends the low-infection state instead of helping.",),
        ),
        plate(
            "4.14",
            "Runs and folds in the weight of good information",
            Diagram("A", "alpha", HIGH_RISK),
            Run("A, focus", HIGH_RISK | {"alpha": 0.5}, 4000, "mixed", ripple=True),
            Run("A, cycle", HIGH_RISK | {"alpha": 3}, 3000, "cycle", periodic=True, ripple=True),
            replace(LINGERING, panels="B"),
            Run("C", LOW_RISK | {"alpha": 2.266}, 8000, "alpha"),
            Diagram("D", "alpha", LOW_RISK),
            Diagram("E", "alpha", LOW_RISK | {"mu": 0.144}),
            chosen="alpha 0.5 and 3.",
            errata=(NO_FOCUS,),
        ),
    ),
)
