"""The simulator, replays, flexibility and rolling horizons."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, pipes, power_tables, weymouth

import pgflex

K = weymouth(50, 0.5)


def test_yamal_outlet_pressure(shared):
    folder = shared / "data/yamal"
    offtake = json.loads((folder / "bc.json").read_text())["boundary_nonslack_flow"]["2"]
    ends = 60.0 * np.arange(1442)  # a step's values hold at its end; the first step is the steady state at 0
    demand = pd.DataFrame(
        {"d": np.interp(ends, offtake["time"], offtake["value"])},
        pd.date_range("2025-01-01", periods=len(ends), freq="60s"),
    )
    tables = gas_tables("ab") | {
        "pipe": link("pipe", "ab", pipe_length=122, pipe_diameter=1.422, pipe_friction=0.01065)
    }
    tables["node"] |= {"pressure_max": 90, "pressure_fixed": [84, None]}
    result = pgflex.simulate(
        pgflex.from_tables(**tables, gas_demand=demand, sound_speed=384.6), dt="60s", dx="5km"
    )
    published = pd.read_csv(folder / "outlet.csv")
    ours = np.interp(3600 * published["time"], ends, result.pressure.sel(node="b"))
    assert len(published) == 61
    assert np.abs(ours - published["outlet_pressure"]).max() < 0.05


def smooth_ramp(seconds, dx):
    """The outlet pressure after an hour of smoothly rising demand."""
    ends = np.arange(0, 3601, seconds)
    demand = 20 + 30 * np.sin(np.pi * ends / 7200) ** 2
    profile = pd.DataFrame({"d": demand}, pd.date_range("2025-01-01", periods=len(ends), freq=f"{seconds}s"))
    return pgflex.simulate(one_pipe(gas_demand=profile), dt=f"{seconds}s", dx=dx).pressure[-1, 1].item()


@pytest.mark.parametrize(
    ("meshes", "order"),
    [([(120, "5km"), (60, "5km"), (30, "5km")], 1), ([(60, "12.5km"), (60, "6.25km"), (60, "3.125km")], 2)],
)
def test_order_of_convergence(meshes, order):
    steps = np.diff([smooth_ramp(*mesh) for mesh in meshes])
    assert np.log2(steps[0] / steps[1]) == pytest.approx(order, abs=0.1)


def test_mass_is_conserved_through_zero_flow_and_reversal():
    case = pgflex.from_tables(
        **gas_tables("abc"), pipe=pipes("ab", "bc", "ca"), gas_demand=hourly(d=[0, 40, 0, -30, 0])
    )
    result = pgflex.simulate(case.assign(supply_min=0.0), dt="5min")
    gained = result.linepack[-1].sum() - result.linepack[0].sum()
    assert result.segment_inflow.min() < -10 < 10 < result.segment_inflow.max()
    assert gained.item() == pytest.approx(
        300 * (result.supply.sum() - result.gas_demand.sum()).item(), abs=1e-4
    )
    assert result.pgflex.violations()["limit"].tolist() == ["supply_min"]


def test_every_component_in_steady_state():
    tables = gas_tables("abcdefg") | {
        "short_pipe": link("short_pipe", "ab"),
        "valve": link("valve", "bc", "ag", valve_open=[True, False]),
        "compressor": link("compressor", "cd", "cd", ratio_max=1.2, compressor_fuel_share=0.01)
        | {"compressor": [1, 2]},
        "control_valve": link("control_valve", "de"),
        "resistor": link("resistor", "ef", resistor_drag=200, resistor_diameter=0.5),
        "pipe": pipes("fg"),
    }
    case = pgflex.from_tables(**tables)
    result = pgflex.simulate(case, compressor_ratio=1.1, control_valve_drop={"de": 4})
    # A drag of 200 is that of 10 km of this pipe.
    assert result.pressure.sel(node="g").item() == pytest.approx(np.sqrt(62**2 - weymouth(60, 0.5) * 50**2))
    assert result.supply.item() == pytest.approx(50.5)
    assert result.pgflex.check()["ok"].all()


def test_a_collapse_returns_the_steps_before_it():
    with pytest.warns(pgflex.PgflexWarning, match="stops early"):
        result = pgflex.simulate(one_pipe(gas_demand=hourly(d=[50, 200, 200])), dt="5min")
    assert result.status.item() == "failed"
    assert 12 <= result.sizes["time"] < 24
    assert "collapses at node b in the step from 2025-01-01 01:" in result.attrs["verdict"]


def test_missing_settings_are_named(small):
    with pytest.raises(pgflex.CaseError, match="(?s)supplier 'lng'.*'ccgt', 'peaker'.*compressor 'booster'"):
        pgflex.simulate(small, supply={"field": 30})
    with pytest.raises(pgflex.CaseError, match="no pressure level"):
        pgflex.simulate(small, supply=14, generation=0, compressor_ratio=1.1)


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


def test_settings_are_averaged_over_a_longer_step():
    result = pgflex.simulate(one_pipe(gas_demand=hourly(d=[40, 60])), dt="2h")
    assert result.pressure.sel(node="b").item() == pytest.approx(np.sqrt(60**2 - K * 50**2))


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


@pytest.fixture(scope="module")
def tank():
    """A short, wide pipe at 50 bar, whose friction is negligible. Its supplier matches its plant's 5 kg/s."""
    tables = power_tables(
        generation_cost=[0, 500], generation_max=5000, generator_node=["b", ""], generator_fuel_rate=[0.05, 0]
    )
    case = one_pipe(
        pipe=pipes("ab", length=10, diameter=1.5),
        gas_demand=hourly(d=[0] * 4),
        supply_min=5,
        supply_max=5,
        **tables,
    )
    start = pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": 50.0, "flow_kg_s": 5.0})
    return pgflex.solve(case.assign(pressure_fixed=np.nan), initial=start)


def test_the_flexibility_of_one_pipe_is_its_linepack(tank):
    found = pgflex.flexibility(tank, "2h", workers=0)
    up, down = (found.sel(direction=way) for way in ("up", "down"))
    expected = (50 - 30) * gas_per_bar(10, 1.5) / 7200
    assert up.extra_gas.values == pytest.approx([expected] * 3, rel=2e-3)
    assert up.extra_power.values == pytest.approx([expected / 0.05] * 3, rel=2e-3)
    assert (up.limit[0], up.limiting_node[0]) == ("pressure_min", "b")
    assert down.extra_power.values == pytest.approx(-100, abs=1e-3)
    assert (down.limit[0], down.limiting_node[0]) == ("generation_min", "")


@pytest.mark.parametrize("direction", ["up", "down"])
def test_the_reported_amount_holds_and_five_percent_more_does_not(small, direction):
    case = small.assign(pressure_min=small.pressure_min + 2, generation_max=2 * small.generation_max)
    # Planned within narrower limits than it is judged by, so that there is room either way.
    result = pgflex.solve(case.assign(pressure_max=case.pressure_max - 1), dt="2h").assign(
        small[["pressure_min", "pressure_max"]]
    )
    start = result.indexes["time"][4]
    found = pgflex.flexibility(result, "4h", starts=[start], workers=0).sel(
        direction=direction, time=start, drop=True
    )
    assert found.limit.item() == ("pressure_min" if direction == "up" else "pressure_max")

    def violations(factor):
        changed = result.copy(deep=True)
        changed["generation"][4:6].loc[{"generator": found.generator}] += factor * found.extra_generation
        return pgflex.replay(changed, "2h", "50km").pgflex.violations()

    assert violations(1).empty
    assert f"node {found.limiting_node.item()}" in violations(1.05)["where"].tolist()


def test_limits_after_the_draw_count_by_default(day):
    start = [day.indexes["time"][2]]
    whole, during = (
        pgflex.flexibility(day, starts=start, until=until, workers=0).extra_power[0, 0]
        for until in ("horizon", "draw")
    )
    assert during > whole + 50


def test_flexibility_refuses_what_makes_no_sense(day):
    for options, message in (
        ({"plants": ["coal"]}, "no gas-fired plant"),
        ({"duration": "90min"}, "multiple of the step"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.flexibility(day, **options)


def test_a_rolling_run_is_physical_across_its_seams():
    case = pgflex.synthetic_case(6, 3, hours=52, step="2h", seed=2)
    battery = {
        "battery_bus": ("battery", ["1"]),
        "battery_capacity": 200,
        "battery_power": 40,
        "battery_initial": 90,
    }
    store = {
        "storage_node": ("storage", ["3"]),
        "storage_capacity": 2e5,
        "storage_initial": 1e5,
        "storage_injection_max": 9,
        "storage_withdrawal_max": 9,
    }
    case = case.assign(**battery, **store, ramp_up=15.0)
    result = pgflex.rolling(case, "24h", "12h", ramps=True)
    checks = result.pgflex.check()
    assert result.sizes["time"] == 26
    assert checks["ok"].all()
    assert {"mass", "momentum", "ramp_up", "battery_balance", "storage_balance", "restore_linepack"} <= set(
        checks.index
    )
    assert abs(pgflex.replay(result, "2h", "50km").pressure - result.pressure).max() < 1e-3
    assert 1 - 1e-5 <= result.cost / pgflex.solve(case, ramps=True).cost < 1.05


def test_a_rolling_run_without_memory_costs_the_sum_of_its_hours():
    case = pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100, 250, 50]))
    assert pgflex.rolling(case, "1h", "1h").cost.item() == pytest.approx(1000 + 2000 + 2500 + 500)
    with pytest.raises(pgflex.CaseError, match="step at most horizon"):
        pgflex.rolling(case, "1h", "2h")
