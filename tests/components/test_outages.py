"""Components that are out of service, foreseen and by surprise."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import (
    every_component,
    gas_per_bar,
    gas_tables,
    hourly,
    link,
    one_pipe,
    pipes,
    power_tables,
    weymouth,
)

import pgflex
from pgflex.case.schema import FIELDS

TABLES = [name.removesuffix("_in_service") for name in FIELDS if name.endswith("_in_service")]


def twin_pipes(demand=(40, 40, 40, 40), length=50.0):
    tables = gas_tables("ab") | {"pipe": pipes("ab", "ba", length=length)}
    return pgflex.from_tables(**tables, gas_demand=hourly(d=list(demand)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Load is shed in a step")  # one plant alone is behind full lines
@pytest.mark.parametrize("table", TABLES)
def test_an_outage_throughout_equals_dropping_the_component(table):
    case = every_component()
    case = case.assign(
        generation_min=("generator", [0, 10]),
        generation_cost_constant=7.0,
        battery_final=case.battery_final.fillna(5),
    )
    row = case[table].values[-1]
    dropped = pgflex.solve(case.drop_sel({table: [row]}), dx="25km", ramps=True)
    result = pgflex.solve(pgflex.outage(case, **{table: row}), dx="25km", ramps=True)
    assert result.cost.item() == pytest.approx(dropped.cost.item(), rel=2e-5)


@pytest.mark.parametrize(("physics", "method"), [("dy", "nlp"), ("qd", "slp"), ("st", "nlp"), ("dy", "pelp")])
def test_a_shut_pipe_keeps_its_gas(physics, method):
    case = pgflex.outage(twin_pipes((40, 60, 20, 40)), pipe="ba", start="01:00", end="03:00")
    result = pgflex.solve(case, physics, method, dx="20km")
    kept = result.linepack.sel(pipe="ba").values
    assert kept[1:3] == pytest.approx(kept[0], abs=1)
    assert np.ptp(result.linepack.sel(pipe="ab").values[:3]) > 1000 or method == "pelp"
    if physics == "st":
        assert result.pressure[1, 1].item() == pytest.approx(
            np.sqrt(60**2 - weymouth(50, 0.5) * 60**2), abs=1e-3
        )


def test_a_pipe_that_is_never_in_service_may_be_empty():
    state = pd.DataFrame({"pipe": ["ab", "ba"], "segment": 0, "pressure_bar": [55, 1], "flow_kg_s": [40, 0]})
    result = pgflex.solve(pgflex.outage(twin_pipes(), pipe="ba"), initial=state, certify=True)
    assert result.linepack.sel(pipe="ba").values == pytest.approx(gas_per_bar(50, 0.5), abs=1)
    assert result.gas_shed.max() < 1e-5


def test_a_line_leaves_its_loop_and_may_leave_an_island():
    lines = link("line", "ab", "ba", line_reactance=[0.1, 0.3], line_capacity=[60, 100])
    case = pgflex.from_tables(**power_tables() | {"line": lines}, power_demand=hourly(d=[100] * 3))
    case = pgflex.outage(pgflex.outage(case, line="ab", start="01:00"), line="ba", start="02:00")
    result = pgflex.solve(case)
    assert result.line_flow.values == pytest.approx(np.array([[60, -20], [0, -100], [0, 0]]), abs=1e-4)
    assert result.power_price[2].values == pytest.approx([10, 50])


def test_limits_may_vary_over_time():
    case = pgflex.from_tables(**power_tables(), line_capacity=hourly(ab=[30, np.inf]))
    assert pgflex.solve(case).line_flow.values.ravel() == pytest.approx([30, 100], abs=1e-4)
    result = pgflex.solve(one_pipe(80.0, pressure_min=hourly(b=[30, 55])), "st", dx="whole")
    assert result.supply[1].item() == pytest.approx(np.sqrt((60**2 - 55**2) / weymouth(50, 0.5)), abs=1e-3)
    assert result.pgflex.plot.pressure().lines


def test_ramps_lapse_at_an_outage_also_between_windows():
    plants = power_tables(ramp_up=10.0, ramp_down=[10.0, 200.0], generation_min=[50.0, 0.0])
    case = pgflex.from_tables(**plants, power_demand=hourly(d=[100] * 4)).assign(
        ramp_up=("generator", [10, 200])
    )
    case = pgflex.outage(case, generator="cheap", start="01:00", end="02:00")
    for result in (pgflex.solve(case, ramps=True), pgflex.rolling(case, "1h", "1h", ramps=True)):
        assert result.generation.sel(generator="cheap").values == pytest.approx([100, 0, 100, 100], abs=1e-4)


def test_a_surprise_outage_drains_the_pipe_behind_it():
    tables = gas_tables("abc", 10.0) | {"pipe": pipes("ab", "bc", length=10.0, diameter=1.0)}
    case = pgflex.from_tables(**tables, gas_demand=hourly(d=[10.0] * 8))
    replayed = pgflex.replay(pgflex.solve(case), case=pgflex.outage(case, pipe="ab", start="01:00"))
    lasts = pd.Timedelta(seconds=gas_per_bar(10, 1) * (60 - 30) / 10)
    broken = replayed.pgflex.violations()
    assert set(broken["limit"]) == {"pressure_min"}
    assert abs(broken["first"].min() - pd.Timestamp("2025-01-01 01:00") - lasts) < pd.Timedelta("2min")
    assert "The outage begins at 2025-01-01 01:00, and within 321min pressure_min breaks" in replayed.verdict


def test_a_surprise_that_cuts_off_a_load_breaks_at_once():
    case = one_pipe(gas_demand=hourly(d=[50, 50]))
    replayed = pgflex.replay(pgflex.solve(case), case=pgflex.outage(case, pipe="ab"))
    assert replayed.status == "failed" and "within 1min gas_balance breaks at node b" in replayed.verdict
    assert replayed.pgflex.violations()["size"].tolist() == pytest.approx([50])


def test_a_supplier_that_is_cut_off_by_surprise_stops(small, day):
    replayed = pgflex.replay(day, "5min", case=pgflex.outage(small, compressor="booster", start="12:00"))
    assert replayed.supply.sel(supplier="field", time=slice("2025-01-01 12:00", None)).max() < 1e-6
    assert replayed.pgflex.violations().query("first >= '2025-01-01 12:00'")["limit"].unique().tolist() == [
        "pressure_min"
    ]


def test_a_surprise_on_the_power_side_is_not_judged(small, day):
    with pytest.warns(pgflex.PgflexWarning, match="line_in_service has no effect"):
        replayed = pgflex.replay(day, "1h", "50km", case=pgflex.outage(small, line="1"))
    assert "power system withstands its outage is not judged" in replayed.verdict
    tripped = pgflex.replay(day, "15min", case=pgflex.outage(small, generator="ccgt", start="20:00"))
    assert tripped.generation.sel(generator="ccgt")[-16:].max() == 0
    assert tripped.pressure.sel(node="city")[-1] > day.pressure.sel(node="city")[-1] + 5


def test_simulate_and_flexibility_follow_an_outage(small):
    shut = pgflex.outage(twin_pipes(), pipe="ba", start="01:00")
    run = pgflex.simulate(shut, physics="st", dx="whole")
    assert run.pressure[:2, 1].values == pytest.approx(
        np.sqrt(60**2 - weymouth(50, 0.5) * np.array([20, 40]) ** 2)
    )
    assert np.ptp(run.linepack.sel(pipe="ba").values) < 1e-3
    result = pgflex.solve(pgflex.outage(small, generator="peaker", end="12:00"), dt="4h")
    found = pgflex.flexibility(result, "4h", plants=["peaker"], starts=["04:00"], workers=0)
    assert (found.extra_power == 0).all()


@pytest.mark.slow
def test_a_schedule_with_an_outage_holds_also_when_rolling(small):
    case = pgflex.outage(small, pipe="spur", line="3", start="08:00", end="12:00")
    for held in (pgflex.solve(case, dt="2h", hold=True), pgflex.rolling(case, "16h", "8h", dt="4h")):
        assert (
            held.supply.sel(supplier="lng", time=slice("2025-01-01 08:00", "2025-01-01 11:00")).max() < 1e-5
        )
        assert "verdict" not in held.attrs or pgflex.replay(held).status == "feasible"


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_a_sweep_takes_cases_whose_components_differ(tmp_path, stored):
    case = every_component()
    cases = {
        "base": case,
        "no battery": case.drop_dims("battery").drop_sel(line=["ab"]),
        "shut": pgflex.outage(case, pipe="fg", start="02:00").assign(
            line_capacity=case.wind_available.sum("wind_farm") + 9
        ),
        "gas alone": one_pipe(gas_demand=hourly(d=[50, 50, 50])),
    }
    study = pgflex.sweep(cases, workers=0, store=tmp_path / "store" if stored else None)
    assert study.cost.dims == ("case",) and study.has_line.values.tolist() == [[1, 1], [0, 1], [1, 1], [0, 0]]
    for name, each in cases.items():
        point, alone = study.pgflex.point(case=name), pgflex.solve(each)
        assert set(point.variables) == set(alone.variables) and point.pgflex.check()["ok"].all()
        xr.testing.assert_allclose(point.pressure, alone.pressure)
    assert pgflex.replay(study.pgflex.point(case="shut"), "1h", "50km").status == "feasible"


@pytest.mark.parametrize("suffix", [".nc", ".xlsx", ""])
@pytest.mark.slow
def test_outages_and_modes_are_saved(tmp_path, suffix):
    case = pgflex.outage(every_component(), pipe="fg", start="01:00", end="02:00").assign(
        control_valve_mode="Closed | active"
    )
    case = pgflex.with_profiles(case, compressor_mode=hourly(cd=["bypass|active", "closed", "reverse"]))
    pgflex.save_case(case, tmp_path / f"case{suffix}")
    assert pgflex.load_case(tmp_path / f"case{suffix}").equals(case)
    assert case.control_valve_mode.item() == "active|closed"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Name what is out"),
        ({"pipe": "5"}, "no pipe '5'. Choose from 'trunk'"),
        ({"node": "city"}, "no table 'node' that can be out"),
        ({"pipe": "spur", "start": "12:05"}, "steps of 15min"),
        ({"pipe": "spur", "start": "18:00", "end": "06:00"}, "to 2025-01-02 00:00"),
        ({"pipe": "spur", "start": "2025-01-01 18:00", "end": "2025-01-01 06:00"}, "covers no step"),
    ],
)
def test_a_wrong_outage_is_refused(small, arguments, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.outage(small, **arguments)


def test_an_outage_inside_a_step_is_refused(small):
    with pytest.raises(pgflex.CaseError, match="pipe_in_service switches inside the step"):
        pgflex.solve(pgflex.outage(small, pipe="spur", start="12:15"), dt="1h")
