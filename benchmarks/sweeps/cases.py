"""Three sweeps, each with its equations written out again by hand for the peers, as a careful user would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import infodemic

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    """`rates(states, a, b, logistic)` takes the two varied parameters. The peers get the logit of each of `logits`."""

    name: str
    model: infodemic.Model
    grid: dict[str, Array]
    until: float
    rates: Callable[..., list[Any]]
    logits: list[int] = field(default_factory=list)

    @property
    def points(self) -> Array:
        return np.stack(np.meshgrid(*self.grid.values(), indexing="ij"), axis=-1).reshape(-1, 2)

    @property
    def start(self) -> Array:
        start = np.array(list(self.model.initial.values()))
        start[self.logits] = np.log(start[self.logits] / (1 - start[self.logits]))
        return start

    def natural(self, final: Array) -> Array:
        final = np.array(final)
        final[:, self.logits] = (1 + np.tanh(final[:, self.logits] / 2)) / 2
        return final


def _vaccination_game(state: Sequence[Any], r: Any, mu: Any, logistic: Callable[[Any], Any]) -> list[Any]:
    s_g, s_b, i_g, i_b, v, z = state
    good, informed, misinformed = s_g + i_g, 0.04 * (s_g * i_b), 0.37 * (s_b * i_b)
    breakthrough, misled = 0.004 * (v * i_b), mu * s_g * (s_b + i_b)
    educated, vaccinated = 0.4 * (good * i_b), logistic(z) * s_g
    return [
        0.07 * i_g - informed - misled - vaccinated,
        0.07 * i_b - misinformed + misled,
        informed - 0.07 * i_g + educated,
        misinformed + breakthrough - 0.07 * i_b - educated,
        vaccinated - breakthrough,
        good + i_g + i_b - r * v,
    ]


def _umz_sirs(state: Sequence[Any], beta: Any, b2: Any, _: Any) -> list[Any]:
    u, m, z, s, i, r = state
    misled, doubting = 1.5 * (u * m), b2 * (u * z) / (1 - 0.9 * i)
    infection = beta * (s * i) * (1 + m) / (1 + z)
    return [
        1 - u - misled - doubting,
        misled - m,
        doubting - z,
        0.01 * (1 - s - infection + 0.08 * r),
        0.01 * (infection - 1.8 * i),
        0.01 * (0.8 * i - 1.08 * r),
    ]


def _age_groups() -> Case:
    """A synthetic matrix, in which people meet mostly those near their own age."""
    ages = np.arange(16)
    people, contacts = 3.0 - ages / 8, 0.2 + 4 * np.exp(-np.abs(ages[:, None] - ages) / 1.5)
    seir = infodemic.Model(
        parameters={"beta": 0.03, "gamma": 0.2},
        compartments={"S": 0.999, "E": 0, "I": 0.001, "R": 0},
        flows={
            "infection": "S -> E : beta * S * contacts(I)",
            "onset": "E -> I : 0.25 * E",
            "recovery": "I -> R : gamma * I",
        },
    )
    model = infodemic.stratify(seir, population={f"g{a}": 1e6 * n for a, n in enumerate(people)}, contacts=contacts)
    weights = (contacts / (people / people.sum())).tolist()

    def rates(state: Sequence[Any], beta: Any, gamma: Any, _: Any) -> list[Any]:
        x, found = dict(zip(model.states, state, strict=True)), {}
        for a, row in enumerate(weights):
            force = sum(weight * x[f"I_g{b}"] for b, weight in enumerate(row))
            infection, onset, recovery = beta * (x[f"S_g{a}"] * force), 0.25 * x[f"E_g{a}"], gamma * x[f"I_g{a}"]
            changes = -infection, infection - onset, onset - recovery, recovery
            found |= {f"{name}_g{a}": change for name, change in zip("SEIR", changes, strict=True)}
        return [found[name] for name in model.states]

    grid = {"beta": np.linspace(0.02, 0.05, 100), "gamma": np.linspace(0.1, 0.25, 100)}
    return Case("16-group SEIR", model, grid, 365, rates)


def cases() -> list[Case]:
    game = {"r": np.linspace(0.1, 1, 100), "mu": np.linspace(0.05, 0.2, 100)}
    opinions = {"beta": np.linspace(4, 8, 100), "b2": np.linspace(0.7, 1.1, 100)}
    return [
        Case("vaccination-game", infodemic.load("vaccination-game"), game, 365, _vaccination_game, logits=[5]),
        Case("umz-sirs", infodemic.load("umz-sirs"), opinions, 200, _umz_sirs),
        _age_groups(),
    ]
