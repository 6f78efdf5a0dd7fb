"""The result and its measures."""

import numpy as np
import pytest
from hand_cases import gas_per_bar, hourly, one_pipe, weymouth

import pgflex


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
    assert (day.attrs["pgflex_format"], day.attrs["dt"], day.attrs["restore"]) == (3, "1h", "total")
    assert "linopy 0.10" in day.attrs["versions"]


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


def test_what_a_reader_left_out_shows_in_the_summary_of_a_result():
    result = pgflex.solve(one_pipe().assign_attrs(not_modelled="heat (3)"), "st")
    assert "not modelled   heat (3)" in result.pgflex.summary()
    assert "heat (3)" in pgflex.solve(result, "st").pgflex.summary()
