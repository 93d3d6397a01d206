"""The regions that Dhiman's runs cannot leave."""

import numpy as np
from matplotlib.axes import Axes

import infodemic
from infodemic._views.style import GREEN, GREY, INK, RED, SKY

LEVEL = 0.3  # of the Lyapunov function, on the border of a trapping region


def velocity(model: infodemic.Model, infected: float, immune: float) -> np.ndarray:
    """The rates of I and R, from a very short run."""
    moment = 1e-5
    start = model.with_values(S=max(1 - infected - immune, 0), I=infected, R=immune)
    run = infodemic.simulate(start, times=[0, moment])
    return np.array([np.diff(run[name])[0] for name in "IR"]) / moment


def arrows(ax: Axes, model: infodemic.Model, i: np.ndarray, r: np.ndarray, colour: str) -> np.ndarray:
    """Draws the flow's direction at these points, and gives its rates there."""
    rates = np.array([velocity(model, *point) for point in zip(i, r, strict=True)])
    ax.quiver(i, r, *(rates.T / np.hypot(*rates.T)), color=colour, angles="xy", scale=18, width=0.004, zorder=3)
    return rates


def draw_triangle(ax: Axes, model: infodemic.Model) -> float:
    """The flow in I and R, with its direction on the border. Gives the fastest outward speed there."""
    plane = infodemic.phase_plane(model, x="I", y="R", limits={"I": (0, 1), "R": (0, 1)})
    ax.plot([0, 1, 0, 0], [0, 0, 1, 0], color=GREY, linewidth=0.8)
    for name, colour in ("I", RED), ("R", GREEN):
        for count, line in enumerate(plane.nullclines[name]):
            ax.plot(*line.T, color=colour, linewidth=1, label=None if count else f"{name} is steady")
    run = infodemic.simulate(model, until=1500, step=0.1)
    ax.plot(run["I"], run["R"], color=INK, linewidth=1, label="a run")
    along = np.linspace(0, 1, 13)[1:-1]
    sides = (0 * along, along, (-1, 0)), (along, 0 * along, (0, -1)), (along, 1 - along, (1, 1))
    outward = [arrows(ax, model, i, r, GREY) @ normal / np.hypot(*normal) for i, r, normal in sides]
    ax.set(xlabel="I, share of people", ylabel="R, share of people", aspect="equal")
    ax.legend(loc="upper right")
    return float(np.max(outward))


def draw_trap(ax: Axes, model: infodemic.Model, i_rest: float, r_rest: float) -> tuple[float, float]:
    """The part of the triangle where SIRS's Lyapunov function is below LEVEL.

    Gives the least I in it, and the function's fastest rise on its curved border, which is negative if it traps.
    """
    beta, alpha, p_r = (model.parameters[name].value for name in ("beta", "alpha", "p_r"))
    weight = beta / (alpha * p_r)
    i = np.geomspace(1e-4, 1, 20_000)
    room = LEVEL - (i - i_rest - i_rest * np.log(i / i_rest))
    i, half = i[room >= 0], np.sqrt(2 * room[room >= 0] / weight)
    low, high = np.maximum(r_rest - half, 0), np.minimum(r_rest + half, 1 - i)
    ax.fill_between(i, low, high, where=low <= high, color=SKY, alpha=0.35, linewidth=0, label="trapping region")
    border = np.column_stack([np.append(i[::-1], i), r_rest + np.append(-half[::-1], half)])
    border = border[(border[:, 1] >= 0) & (border.sum(axis=1) <= 1)]
    length = np.cumsum(np.hypot(*np.diff(border, axis=0).T))
    at_i, at_r = border[np.searchsorted(length, np.linspace(0.03, 0.97, 9) * length[-1])].T
    slopes = np.column_stack([1 - i_rest / at_i, weight * (at_r - r_rest)])
    ax.legend(loc="upper right")
    return float(i[0]), float((arrows(ax, model, at_i, at_r, INK) * slopes).sum(axis=1).max())
