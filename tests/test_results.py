"""The result, its physics check, and what is said when there is no schedule."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, pipes, power_tables, weymouth

import pgflex
from pgflex.solvers import ipopt

FORMAT_1 = Path(__file__).parent / "data" / "format-1"


def test_names_dimensions_and_units(day):
    expected = {
        "pressure": "time node bar",
        "linepack": "time pipe kg",
        "supply": "time supplier kg/s",
        "gas_shed": "time gas_load kg/s",
        "compressor_flow": "time compressor kg/s",
        "generation": "time generator MW",
        "wind": "time wind_farm MW",
        "power_shed": "time power_load MW",
        "line_flow": "time line MW",
        "gas_price": "time node currency/kg",
        "power_price": "time bus currency/MWh",
        "segment_pressure_to": "time segment bar",
        "segment_inflow": "time segment kg/s",
        "initial_flow": "segment kg/s",
        "relaxation_gap": "time segment 1",
        "lower_bound": "currency",
        "solve_time": "s",
    }
    assert {name: " ".join([*day[name].dims, day[name].units]) for name in expected} == expected
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in day.data_vars.values())
    assert day.segment_pipe.values.tolist() == ["trunk", "trunk", "feeder", "feeder", "spur"]
    assert (day.attrs["pgflex_format"], day.attrs["dt"], day.attrs["restore"]) == (1, "1h", "total")
    assert "linopy 0.10" in day.attrs["versions"]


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


def test_the_gap_of_a_relaxation_by_hand():
    result = pgflex.solve(one_pipe(), "st", "pelp")
    outlet, resistance = result.pressure.sel(node="b").item(), weymouth(50, 0.5) / 2
    error = 60 - outlet - resistance * 50**2 / ((60 + outlet) / 2)
    assert abs(error) > 0.1
    assert result.friction_error.item() == pytest.approx(error, abs=1e-5)
    assert result.relaxation_gap.item() == pytest.approx(error / (60 - 30), abs=1e-6)
    assert result.pgflex.measures().pipe_gap_rms.item() == pytest.approx(abs(error) / 30, abs=1e-6)
    assert "not physical" in result.pgflex.summary()


def test_linepack_used_by_hand():
    result = pgflex.solve(one_pipe(gas_demand=hourly(d=[10, 50, 10])), "qd", restore="none")
    mean = result.pressure.mean("node").values
    assert result.pgflex.measures().linepack_used == pytest.approx(
        np.abs(np.diff(mean)).sum() * gas_per_bar(50, 0.5)
    )


def test_only_certify_gives_nlp_a_bound(small, day):
    assert day.lower_bound.item() == pytest.approx(
        pgflex.solve(small, method="pelp", dt="1h").cost.item(), rel=1e-6
    )
    assert day.status.item() == "locally_optimal"
    assert np.isnan(pgflex.solve(one_pipe()).lower_bound)
    assert pgflex.solve(one_pipe(), certify=True).status.item() == "optimal"


def test_a_part_of_a_result_is_not_checked_as_a_whole(day):
    with pytest.raises(pgflex.CaseError, match="all the steps"):
        day.isel(time=slice(3, 9)).pgflex.check()
    for part in (
        day.sel(node="city"),
        day.sel(pipe=["trunk"]),
        day.sel(generator=["coal"]),
        day.isel(time=2),
    ):
        for use in (
            pgflex.replay,
            lambda part: part.pgflex.summary(),
            lambda part: part.pgflex.plot.pressure(),
        ):
            with pytest.raises(pgflex.CaseError, match="needs"):
                use(part)


def test_a_reordered_result_means_the_same(day):
    other = day.sortby(["pipe", "node"]).isel(segment=slice(None, None, -1)).transpose()
    assert other.pgflex.check()["ok"].all()
    assert other.pgflex.inertia().sel(pipe=day["pipe"]).equals(day.pgflex.inertia())
    assert abs(pgflex.replay(other, "1h", "50km").pressure - day.pressure).max() < 1e-3


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp"])
def test_a_proven_infeasibility_names_the_conflict(method):
    case = one_pipe(gas_demand=hourly(d=[50, 20]), supply_min=30)
    with pytest.raises(pgflex.SolveError, match="proven infeasible") as caught:
        pgflex.solve(case, "st", method)
    worst = caught.value.conflicts.iloc[0]
    assert caught.value.status == "infeasible"
    assert (worst["limit"], worst["where"], worst["time"].hour, worst["unit"]) == (
        "supply_min",
        "supplier s",
        1,
        "kg/s",
    )
    assert worst["excess"] == pytest.approx(10, abs=1e-2)
    assert "supply_min of supplier s: by 10 kg/s at 2025-01-01 01:00" in str(caught.value)


def test_both_sides_of_a_conflict_are_named():
    case = pgflex.from_tables(**gas_tables("abc"), short_pipe=link("short_pipe", "ab"), pipe=pipes("bc"))
    with pytest.raises(pgflex.SolveError) as caught:
        pgflex.solve(case.assign(pressure_max=("node", [70, 55.0, 70])))
    conflicts = caught.value.conflicts
    assert {"pressure_fixed of node a", "pressure_max of node b"} <= set(
        conflicts["limit"] + " of " + conflicts["where"]
    )
    assert conflicts["excess"].sum() == pytest.approx(5, abs=1e-2)


def test_an_infeasible_power_system():
    with pytest.raises(pgflex.SolveError, match="generation_min of generator cheap: by 50 MW"):
        pgflex.solve(pgflex.from_tables(**power_tables(generation_min=[150, 0], generator_bus="a")))


def test_a_solver_that_gives_up_proves_nothing(small):
    with pytest.raises(pgflex.SolveError, match="gave up.*may exist") as caught:
        pgflex.solve(small, dt="4h", solver_options={"max_iter": 2})
    assert caught.value.status == "failed"


def test_files_of_format_1_open_whole():
    case = pgflex.load_case(FORMAT_1 / "case.nc")
    assert pgflex.load_case(FORMAT_1 / "tables").equals(case)
    assert pgflex.load_case(FORMAT_1 / "case.xlsx").equals(case)
    result = pgflex.load_result(FORMAT_1 / "result.nc")
    # More than the first hour's 40 kg/s would lower the linepack, so the second hour sheds 10.
    assert result.cost.item() == pytest.approx(3600 * (0.1 * 80 + 10 * 10), rel=1e-5)
    assert pgflex.solve(case).cost.item() == pytest.approx(result.cost.item(), rel=1e-5)
    assert result.pgflex.check()["ok"].all()
    assert pgflex.replay(result, "1h", "50km").attrs["verdict"].startswith("Holds")
    study = pgflex.open_sweep(FORMAT_1 / "store")
    assert study.status.values.tolist() == ["locally_optimal", "infeasible"]
    assert study.pgflex.point(least=0).pgflex.check()["ok"].all()
