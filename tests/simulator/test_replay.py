"""Replays of schedules, in their own case and in another."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, pipes
from random_cases import station_problem

import pgflex


@pytest.mark.parametrize("name", ["small", "line", "demo", "gaslib40-ieee24"])
def test_a_schedule_replays_on_its_own_mesh(request, name):
    if name.startswith("gaslib"):
        request.getfixturevalue("shared")
    result = pgflex.solve(name, dt="1h")
    replayed = pgflex.replay(result, dt="1h", dx="50km")
    assert abs(replayed.pressure - result.pressure).max() < 1e-3
    assert replayed.attrs["verdict"].startswith("Holds")


def test_a_load_behind_a_closed_valve_replays():
    tables = {"pipe": pipes("ab"), "valve": link("valve", "bc"), "valve_open": hourly(bc=[True, False, True])}
    case = pgflex.from_tables(**gas_tables("abc"), **tables)
    assert pgflex.replay(pgflex.solve(case), "1h", "50km").attrs["verdict"].startswith("Holds")
    with pytest.warns(pgflex.PgflexWarning, match="collapses at node c"):
        pgflex.simulate(case, dt="1h")  # which sheds nothing


def test_a_relaxed_schedule_does_not_hold(shared, tmp_path):
    result = pgflex.solve("case-a", method="pelp", dt="1h", dx="whole")
    replayed = pgflex.replay(result, dt="1h", dx="whole")
    worst = replayed.pgflex.violations().iloc[0]
    excess = np.maximum(replayed.pressure - 70, 30 - replayed.pressure)
    assert abs(replayed.pressure - result.pressure).max() > 1
    assert replayed.attrs["verdict"].startswith(f"Does not hold: {worst['limit']} at {worst['where']}")
    assert worst["size"] == pytest.approx(excess.max().item())
    assert worst["time"] == excess.max("node").idxmax()
    replayed.to_netcdf(tmp_path / "replay.nc")
    xr.testing.assert_identical(pgflex.load_result(tmp_path / "replay.nc"), replayed)


def test_a_fine_replay_starts_with_the_same_gas_and_counts_what_is_missing(small):
    result = pgflex.solve(small, dt="2h", restore="none")
    replayed = pgflex.replay(result, dt="10min")
    assert replayed.sizes["segment"] == 18 + 12 + 10
    spent = (result.linepack[0] - result.linepack[-1]).sum().item()
    assert spent > 1e4
    assert replayed.linepack_shortfall.item() == pytest.approx(spent, rel=2e-3)


def test_gaslib_582_replays_on_its_own_mesh(shared):
    folder = shared / "data/gaslib/GasLib-582"
    with warnings.catch_warnings(action="ignore"):
        case = pgflex.load_case(
            folder / "GasLib-582-v2.net", scenario=folder / "nomination_cold_5.scn", hours=2
        )
    result = pgflex.solve(case, dt="1h")
    replayed = pgflex.replay(result, "1h", "50km")
    assert abs(replayed.pressure - result.pressure).max() < 1e-3
    assert replayed.attrs["verdict"].startswith("Holds")


@pytest.mark.parametrize(
    "seed", [7, 37, 72, 73, 113, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 36))]
)
@pytest.mark.filterwarnings("ignore:The solver gave no duals")  # a pipe that must stand still has none
def test_networks_full_of_stations_replay(seed):
    result = pgflex.solve(station_problem(seed))
    own, fine = pgflex.replay(result, "1h", "50km"), pgflex.replay(result, "5min", "10km")
    assert abs(own.pressure - result.pressure).max() < 1e-3
    assert own.attrs["verdict"].startswith("Holds")
    assert fine.sizes["time"] == 72
    assert fine.pgflex.check().loc[["mass", "momentum", "gas_balance"], "ok"].all()


@pytest.mark.parametrize("outlet", [None, 4])
def test_a_control_valve_shields_a_town_from_swings_upstream(outlet):
    case = pgflex.from_tables(
        node={
            "node": list("abcd"),
            "pressure_min": [40, 40, 2, 2],
            "pressure_max": [70, 70, 5, 5],
            "pressure_fixed": [60, None, outlet, None],
        },
        pipe=pipes("ab", "cd", length=[50, 2], diameter=[0.6, 0.2]),
        control_valve=link("control_valve", "bc"),
        supplier=gas_tables("a")["supplier"],
        gas_load={"gas_load": ["plant", "town"], "gas_load_node": ["b", "d"]},
        gas_demand=hourly(plant=[10, 70, 70, 10], town=0.3),
    )
    replayed = pgflex.replay(pgflex.solve(case, restore="none"))
    difference = abs(replayed.pressure - replayed.planned_pressure).max("time")
    assert difference.sel(node="b") > 2
    assert difference.sel(node="c") < 1e-6
    gained = replayed.linepack.sel(pipe="cd")[[0, -1]].diff("time").item()
    assert (60 * (replayed.control_valve_flow - 0.3).sum()).item() == pytest.approx(gained, abs=0.01)
    assert replayed.attrs["verdict"].startswith("Holds")


@pytest.fixture(scope="module")
def supplied():
    """A pipe that is fed 20 kg/s, whatever its pressure, for a load of 20 kg/s."""
    case = one_pipe(gas_demand=hourly(d=[20] * 4), supply_min=20, supply_max=20).assign(pressure_fixed=np.nan)
    start = pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": 50.0, "flow_kg_s": 20.0})
    return case, pgflex.solve(case, initial=start)


def test_other_demand_comes_out_of_the_linepack(supplied):
    case, result = supplied
    for extra, verdict in ((2, "Holds"), (12, "Does not hold: pressure_min at node b")):
        replayed = pgflex.replay(result, case=case.assign(gas_demand=case.gas_demand + extra))
        assert replayed.linepack_shortfall.item() == pytest.approx(extra * 4 * 3600)
        assert replayed.attrs["verdict"].startswith(verdict)


def test_the_other_case_may_be_longer_and_finer_and_have_other_loads_and_limits(supplied):
    times = pd.date_range("2024-12-31 23:00", periods=24, freq="15min")
    loads = {"gas_load": ["new", "d"], "gas_load_node": ["a", "b"]}
    demand = pd.DataFrame({"new": 1.0, "d": np.tile([26, 22, 18, 14], 6)}, times)
    other = one_pipe(gas_load=loads, gas_demand=demand, supply_max=19).assign(pressure_fixed=np.nan)
    replayed = pgflex.replay(supplied[1], case=other.isel(node=[1, 0]))
    lost = 50 * gas_per_bar(50, 0.5) - replayed.linepack.values[:, 0]
    assert lost[[14, 29, 239]] == pytest.approx([7 * 900, 10 * 900, 4 * 3600])
    assert replayed.pgflex.violations()["limit"].tolist() == ["supply_max"]


def test_a_load_that_is_shed_stays_shed_in_its_finer_profile():
    times = pd.date_range("2025-01-01", periods=4, freq="30min")
    tables = {"pipe": pipes("ab"), "valve": link("valve", "bc", valve_open=False)}
    case = pgflex.from_tables(
        **gas_tables("abc"), **tables, gas_demand=pd.DataFrame({"d": [1, 9, 2, 4]}, times)
    )
    replayed = pgflex.replay(pgflex.solve(case, dt="1h"), case=case)
    assert replayed.gas_shed.values[::30, 0] == pytest.approx([1, 9, 2, 4])
    assert replayed.attrs["verdict"].startswith("Holds")


def test_another_case_that_does_not_fit_is_refused(supplied, small, day):
    case, result = supplied
    for other, message in (
        (case.isel(time=slice(3)), "covers the schedule"),
        (case.assign_coords(pipe=["x"]), "lacks pipe 'ab'"),
        (case.assign(supplier_node=("supplier", ["b"])), "another supplier_node"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.replay(result, case=other)
    with pytest.warns(pgflex.PgflexWarning, match="case's wind_available has no effect"):
        pgflex.replay(day, "15min", "50km", case=small.assign(wind_available=small.wind_available / 2))


@pytest.mark.slow
def test_a_kind_of_plant_that_is_the_same_in_the_other_case_gets_no_warning(small, recwarn):
    result = pgflex.solve(small.assign(wind_farm_kind="solar"), dt="12h")
    pgflex.replay(result, "12h", "50km", case=pgflex.outage(result, pipe="spur", start="12:00"))
    assert not recwarn.list
