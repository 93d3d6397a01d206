"""Exact simulation of a well-mixed SIR epidemic, beside rebop, on one thread."""

import statistics

import rebop
from timing import alternate, median_ratio, report

import infodemic

PEOPLE, RUNS, UNTIL = 1_000_000, 5, 200
START = {"S": PEOPLE - 1000, "I": 1000, "R": 0}

model = infodemic.load("sir").with_values(beta=0.3, gamma=0.1, **START)
peer = rebop.Gillespie()
peer.add_reaction(0.3 / PEOPLE, ["S", "I"], ["I", "I"])
peer.add_reaction(0.1, ["I"], ["R"])
events = {}


def ours() -> None:
    runs = infodemic.simulate(model, until=UNTIL, method="stochastic", runs=RUNS, rng=1, workers=1)
    events["infodemic"] = runs.attrs["events"]


def theirs() -> None:
    ends = [peer.run(START, tmax=UNTIL, nb_steps=UNTIL, rng=seed).isel(time=-1) for seed in range(RUNS)]
    events["rebop"] = sum(START["S"] - int(end["S"]) + int(end["R"]) for end in ends)


seconds = alternate({"infodemic": ours, "rebop": theirs}, rounds=15)
pace = events["infodemic"] / statistics.median(seconds["infodemic"])
report("SIR among a million people, events a second", f"{pace / 1e6:.0f} million")
ratio = median_ratio(seconds["rebop"], seconds["infodemic"]) * events["infodemic"] / events["rebop"]
report("the same, speed over rebop", f"{ratio:.2f}", "1.5", ratio >= 1.5)
