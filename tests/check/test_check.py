"""The physics check."""

from dataclasses import replace

import numpy as np
import pytest
from hand_cases import one_pipe

import pgflex
from pgflex.solvers import ipopt


@pytest.mark.parametrize(
    ("name", "change", "check"),
    [
        ("pressure", 0.01, "pressure_continuity"),
        ("pressure", 50, "pressure_max"),
        ("segment_pressure_to", 0.01, "momentum"),
        ("segment_inflow", 0.1, "mass"),
        ("linepack", 10, "linepack"),
        ("supply", 0.1, "gas_balance"),
        ("supply", np.nan, "gas_balance"),
        ("supply", 100, "supply_max"),
        ("compressor_flow", -500, "compressor_flow_min"),
        ("gas_shed", -1, "gas_shed_min"),
        ("generation", 0.1, "power_balance"),
        ("wind", 1000, "wind_available"),
        ("line_flow", 1, "line_flow"),
        ("initial_pressure", 1, "restore_linepack"),
        ("ratio_max", -0.39, "ratio_max"),
        ("cost", 100, "cost"),
    ],
)
def test_the_check_sees_a_wrong_value(day, name, change, check):
    assert day.pgflex.check()["ok"].all()
    wrong = day.copy(deep=True)
    wrong[name].values[(-1,) * wrong[name].ndim] += change
    assert not wrong.pgflex.check().loc[check, "ok"]


def test_a_solver_that_lies_is_caught(monkeypatch):
    honest = ipopt.solve
    monkeypatch.setattr(ipopt, "solve", lambda *given: replace(answer := honest(*given), x=answer.x * 1.001))
    with pytest.raises(pgflex.SolveError, match="fails the physics check.*gas_balance by 0.05 kg/s"):
        pgflex.solve(one_pipe())
