"""Two controls over 52 weeks on coupled-seirs, beside CasADi with IPOPT.

CasADi gets the usual fast formulation: multiple shooting, a Runge-Kutta step a day, expanded expressions and the exact
Hessian. Its time includes building the problem, as ours includes compiling it. Both schedules are costed by the same
accurate run.
"""

import statistics
import tomllib

import casadi
import numpy as np
from timing import alternate, report

import infodemic

WEEKS, DAYS = 52, 7
BOUNDS = {"beta": (0.1, 0.25), "debunking": (0.05, 0.5)}
MODEL = infodemic.load("coupled-seirs")
INFECTIONS = "beta * (1 + effect * M) * S * I"
COST = f"{INFECTIONS} + 0.1 * (0.25 - beta)^2 + 0.002 * (debunking - 0.05)^2"


def ours(starts: int) -> np.ndarray:
    model = infodemic.Model(**declaration())  # new, so that it is compiled again
    plan = infodemic.optimize(model, control=BOUNDS, minimize=COST, until=WEEKS * DAYS, step=DAYS, starts=starts, rng=1)
    assert plan.converged
    return np.array(list(plan.controls.values()))


def declaration() -> dict:
    return tomllib.loads(MODEL.to_toml())


def week() -> casadi.Function:
    """The states a week later, and the week's cost."""
    p = {name: parameter.value for name, parameter in MODEL.parameters.items()}
    x, u = casadi.SX.sym("x", 7), casadi.SX.sym("u", 2)
    (S, E, I, R, U, M, Z), (beta, debunking) = casadi.vertsplit(x), casadi.vertsplit(u)
    infection, onset, recovery = beta * (1 + p["effect"] * M) * S * I, p["sigma"] * E, p["gamma"] * I
    waning, fading = p["waning"] * R, p["forgetting"] * Z
    misinforming, correction = U * (p["spread"] * M + p["alarm"] * onset), debunking * M
    disease = [waning - infection, infection - onset, onset - recovery, recovery - waning]
    information = [fading - misinforming, misinforming - correction, correction - fading]
    cost = infection + 0.1 * (0.25 - beta) ** 2 + 0.002 * (debunking - 0.05) ** 2
    field = casadi.Function("field", [x, u], [casadi.vertcat(*disease, *information, cost)])
    y = casadi.vertcat(x, 0)
    for _ in range(DAYS):
        k1 = field(y[:7], u)
        k2 = field((y + k1 / 2)[:7], u)
        k3 = field((y + k2 / 2)[:7], u)
        y = y + (k1 + 2 * k2 + 2 * k3 + field((y + k3)[:7], u)) / 6
    return casadi.Function("week", [x, u], [y[:7], y[7]])


def theirs() -> np.ndarray:
    step, start = week(), np.array(list(MODEL.initial.values()))
    low, high = np.array(list(BOUNDS.values())).T
    opti = casadi.Opti()
    x, u = opti.variable(7, WEEKS), opti.variable(2, WEEKS)
    ends, costs = step.map(WEEKS)(casadi.horzcat(start, x[:, :-1]), u)
    opti.minimize(100 * casadi.sum2(costs))
    opti.subject_to([x == ends, opti.bounded(0, casadi.vec(x), 1), opti.bounded(low, u, high)])
    guess = np.tile((low + high)[:, None] / 2, WEEKS)
    opti.set_initial(u, guess)
    opti.set_initial(x, step.mapaccum(WEEKS)(start, guess)[0])
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, {"print_level": 0, "sb": "yes"})
    return np.clip(opti.solve().value(u), low[:, None], high[:, None])


def accurate_cost(schedule: np.ndarray) -> float:
    counted = infodemic.Model(**declaration(), variables={"cost": {"value": 0, "rate": COST}})
    steps = {
        name: dict(zip(range(0, WEEKS * DAYS, DAYS), row, strict=True))
        for name, row in zip(BOUNDS, schedule, strict=True)
    }
    return infodemic.simulate(counted.with_values(**steps), times=[WEEKS * DAYS], rtol=1e-13)["cost"].item()


def main() -> None:
    solvers = {
        "infodemic, 6 starts": lambda: ours(6),
        "infodemic, 1 start": lambda: ours(1),
        "CasADi with IPOPT": theirs,
    }
    seconds = {name: statistics.median(taken) for name, taken in alternate(solvers, rounds=3).items()}
    costs = {name: accurate_cost(solve()) for name, solve in solvers.items()}
    taken, ratio = seconds["infodemic, 6 starts"], costs["infodemic, 6 starts"] / costs["CasADi with IPOPT"]
    report("two controls over 52 weeks, six starts", f"{taken:.2f} s", "10 s", taken < 10)
    report("the same, one start", f"{seconds['infodemic, 1 start']:.2f} s")
    report("the same by CasADi with IPOPT, one start", f"{seconds['CasADi with IPOPT']:.2f} s")
    # The last digits are the integrator's, so the ratio is judged to the nine that are shown.
    report("our cost over CasADi's", f"{ratio:.9f}", "1", round(ratio, 9) <= 1)


if __name__ == "__main__":
    main()
