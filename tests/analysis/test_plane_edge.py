import numpy as np
import pytest

import infodemic


def test_the_edge_of_the_feasible_triangle_has_a_field():
    model = infodemic.load("sirs").with_values(alpha=0.1, p_r=0.5, beta=0.5, S=0.99, I=0.01)
    field = infodemic.phase_plane(model, x="I", y="R", limits={"I": (0, 1), "R": (0, 1)}).field
    inside = (field["I"] + field["R"]).values <= 1 + 1e-9
    rates = next(values for values in field.data_vars.values() if values.dims == ("I", "R"))
    assert (np.isfinite(rates.values) == inside).all()


def test_predators_and_prey_are_drawn_in_their_own_quadrant():
    rates = {"x": "x * (1 - x / 3) - x * y / (1 + x)", "y": "y * (x / (1 + x) - 0.6)"}
    plane = infodemic.phase_plane(infodemic.Model(variables={k: {"value": 1, "rate": v} for k, v in rates.items()}))
    assert plane.field["x"][0] == plane.field["y"][0] == 0
    (reached,) = set(plane.basins.values.flat)
    assert plane.equilibria[reached].state == pytest.approx({"x": 1.5, "y": 1.25})
