"""The simulator: its accuracy, its stations and its verdict."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, pipes, weymouth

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


def test_settings_are_averaged_over_a_longer_step():
    result = pgflex.simulate(one_pipe(gas_demand=hourly(d=[40, 60])), dt="2h")
    assert result.pressure.sel(node="b").item() == pytest.approx(np.sqrt(60**2 - K * 50**2))


def station_line(table, demand, **columns):
    """a, held at 60 bar, a pipe to b, a station to c, and a pipe to the load at d."""
    tables = {"pipe": pipes("ab", "cd"), table: link(table, "bc", **columns), "gas_demand": hourly(d=demand)}
    return pgflex.from_tables(**gas_tables("abcd") | tables)


def test_a_compressor_shuts_rather_than_flow_backwards_and_opens_again():
    case = station_line("compressor", [5] * 5, ratio_max=1.2)
    run = pgflex.simulate(case, compressor_ratio=hourly(bc=[1.1, 1, 1, 1, 1]), dt="5min", physics="qd")
    flow, behind = run.compressor_flow.values[:, 0], run.linepack.sel(pipe="cd").values
    # The pipe behind it must fall to 60 bar, at 5 kg/s, before the station opens again.
    seconds_shut = (1.1 * np.sqrt(60**2 - K * 5**2) - 60) * gas_per_bar(50, 0.5) / 5
    assert flow.min() == 0
    assert 300 * (flow == 0).sum() == pytest.approx(seconds_shut, abs=300)
    assert np.diff(behind)[flow[1:] == 0] == pytest.approx(-5 * 300)
    assert flow[-1] == pytest.approx(5, rel=0.05)
    assert run.attrs["verdict"].startswith("Holds")


def test_the_limits_of_a_shut_station_lapse():
    case = station_line("compressor", [0, 0], ratio_max=1.05).assign(
        pressure_fixed=(("time", "node"), [[60, *[np.nan] * 3], [50, *[np.nan] * 3]]), supply_min=0.0
    )
    run = pgflex.simulate(case, compressor_ratio=1.05, dt="1h")
    assert run.pressure.sel(node="c").values == pytest.approx(63)
    assert run.pressure.sel(node="c")[1] / run.pressure.sel(node="b")[1] > 1.2
    assert "ratio_max" not in run.pgflex.violations()["limit"].tolist()


def test_a_control_valve_holds_its_outlet_and_opens_fully_when_it_cannot():
    case = station_line("control_valve", [20, 60, 20], control_valve_drop_min=1.0)
    run = pgflex.simulate(case, control_valve_outlet_pressure=52, physics="st")
    fully_open = np.sqrt(60**2 - K * 60**2) - 1
    assert fully_open < 52
    assert run.pressure.sel(node="c").values == pytest.approx([52, fully_open, 52])
    assert run.pressure.sel(node="d")[0] == pytest.approx(np.sqrt(52**2 - K * 20**2))


def test_a_compressor_holds_its_outlet_but_cannot_lower_the_pressure():
    case = station_line("compressor", [10, 40, 60], ratio_max=1.1)
    run = pgflex.simulate(case, compressor_outlet_pressure=58, physics="st")
    inlet = np.sqrt(60**2 - K * np.array([10, 40, 60]) ** 2)
    assert run.pressure.sel(node="c").values == pytest.approx([inlet[0], 58, 58])
    (broken,) = run.pgflex.violations().itertuples()
    assert (broken.limit, broken.size) == ("ratio_max", pytest.approx(58 - 1.1 * inlet[2]))


def test_a_station_holds_a_held_outlet_that_has_no_supplier():
    case = station_line("compressor", [30], ratio_max=1.6).assign(
        pressure_fixed=("node", [50, np.nan, 65, np.nan])
    )
    assert pgflex.simulate(case).supply.item() == pytest.approx(30)
    # With a ratio that keeps its inlet at 50 bar, nothing flows to it, and the load is fed by nothing.
    run = pgflex.simulate(case, compressor_ratio=1.3)
    assert run.gas_slack.sel(node="c").item() == pytest.approx(30, abs=0.02)
    assert run.attrs["verdict"].startswith("Does not hold: pressure_fixed at node c")


@pytest.mark.parametrize(
    ("table", "sizes", "setting", "flows"),
    [
        ("compressor", [40, 40], {"compressor_ratio": 1.1}, [25, 25]),
        ("compressor", [45, 15], {"compressor_outlet_pressure": 55}, [37.5, 12.5]),
        ("compressor", [np.inf] * 2, {"compressor_ratio": {1: 1.1, 2: 1.15}}, [0, 50]),
        ("control_valve", [np.inf] * 2, {"control_valve_drop": 1}, [25, 25]),
        ("control_valve", [60, 60], {"control_valve_outlet_pressure": {1: 46, 2: 45.9}}, [50, 0]),
    ],
)
def test_stations_in_parallel_share_by_size_and_a_weaker_one_shuts(table, sizes, setting, flows):
    stations = link(table, "bc", "bc") | {table: [1, 2], f"{table}_flow_max": sizes}
    stations |= {"ratio_max": 1.5} if table == "compressor" else {}
    case = pgflex.from_tables(**gas_tables("abcd"), pipe=pipes("ab", "cd", diameter=0.6), **{table: stations})
    run = pgflex.simulate(case.assign(pressure_fixed=case.pressure_fixed - 4), **setting)
    assert run[f"{table}_flow"].values[0] == pytest.approx(flows, abs=1e-3)
    assert run.attrs["verdict"].startswith("Holds")


def test_settings_that_cannot_be_met_are_refused():
    case = station_line("compressor", [20], ratio_max=1.5)
    bypassed = case.assign(valve_from=("valve", ["b"]), valve_to=("valve", ["c"]))
    at_source = case.drop_sel(pipe="ab").assign(supplier_node=("supplier", ["b"]))
    for each, settings, message in (
        (bypassed, {"compressor_ratio": 1.1}, "compressor 'bc' cannot be met"),
        (case, {"compressor_ratio": 1.1, "compressor_outlet_pressure": 60}, "Give one of them"),
        (case, {"compressor_outlet_pressure": -1}, "above 0"),
        (at_source, {"compressor_outlet_pressure": 60, "supply": 20}, "no pipe or held node lies before it"),
        (case, {"compressor_ratio": 1.1, "initial": "periodic"}, "needs an optimiser"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.simulate(each, **settings)


def test_a_valve_cuts_off_a_pipe_which_then_drains():
    case = station_line("valve", [5] * 4).assign(valve_open=(("time", "valve"), [[1], [1], [0], [0]]))
    linepack = pgflex.simulate(case).linepack.sel(pipe="cd").values
    assert linepack - linepack[0] == pytest.approx([0, 0, -5 * 3600, -5 * 7200], abs=1e-3)


@pytest.mark.parametrize("demand", [50, 0.05, 0.002])
def test_a_place_without_volume_cannot_serve_any_load(demand):
    tables = {"pipe": pipes("ab"), "valve": link("valve", "bc"), "valve_open": hourly(bc=[True, False])}
    with pytest.warns(pgflex.PgflexWarning, match="collapses at node c in the step from 2025-01-01 01:00"):
        run = pgflex.simulate(pgflex.from_tables(**gas_tables("abc", demand), **tables))
    assert run.attrs["verdict"].startswith("Does not hold")


def test_gas_cannot_vanish_in_a_place_without_volume():
    tables = {"pipe": pipes("ab"), "valve": link("valve", "bc"), "valve_open": hourly(bc=[True, False])}
    case = pgflex.from_tables(**gas_tables("abc"), **tables, gas_demand=hourly(d=[3, -3]))
    (broken,) = pgflex.simulate(case).pgflex.violations().itertuples()
    assert (broken.limit, broken.where, broken.size) == ("gas_balance", "node c", pytest.approx(3))


def millibar_grid(**more):
    tables = gas_tables("ab", 0.01) | {"pipe": pipes("ab", length=0.3, diameter=0.1)}
    tables["node"] |= {"pressure_min": 1.031, "pressure_max": 1.04, "pressure_fixed": [1.036, None]}
    return pgflex.from_tables(**tables).assign(more)


def test_tolerances_suit_a_millibar_grid():
    outlet = np.sqrt(1.036**2 - weymouth(0.3, 0.1) * 0.01**2)
    assert pgflex.simulate(millibar_grid()).attrs["verdict"].startswith("Holds")
    for limits, size in (({"supply_max": 0.009}, 0.001), ({"pressure_min": outlet + 1e-4}, 1e-4)):
        (broken,) = pgflex.simulate(millibar_grid(**limits)).pgflex.violations().itertuples()
        assert (broken.limit, broken.size) == (*limits, pytest.approx(size, rel=1e-3))


def test_gas_faster_than_sound_is_a_violation():
    run = pgflex.simulate(one_pipe(200, pipe=pipes("ab", length=0.001, diameter=0.1)))
    outlet = np.sqrt(60**2 - weymouth(0.001, 0.1) * 200**2) * 1e5
    (broken,) = run.pgflex.violations().itertuples()
    assert broken.limit == "sound_speed"
    assert broken.size + 350 == pytest.approx(200 * 350**2 / (outlet * np.pi * 0.05**2))


def test_a_pipe_cannot_rise_by_more_than_its_length():
    case = one_pipe(pipe=pipes("ab", length=0.1)).assign(node_elevation=("node", [0, 2000]))
    with pytest.raises(pgflex.CaseError, match="100 m long, but its ends differ by 2000 m"):
        pgflex.simulate(case, gravity=True)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_pressure_collapses_only_beyond_what_the_pipe_can_carry(share):
    case = one_pipe(gas_demand=hourly(d=[1, share * 60 / np.sqrt(K)]))
    with warnings.catch_warnings(action="ignore"):
        run = pgflex.simulate(case, physics="st")
    assert ("collapses" in run.attrs["verdict"]) == (share > 1)
    if share < 1:
        assert run.pressure[1, 1] == pytest.approx(60 * np.sqrt(1 - share**2))


def test_a_failure_of_newtons_method_is_not_called_a_collapse(monkeypatch):
    monkeypatch.setattr("pgflex.simulator.newton._MAX_ITERATIONS", 1)
    start = pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": 60.0, "flow_kg_s": 0.0})
    with pytest.warns(pgflex.PgflexWarning, match="finds no state"):
        run = pgflex.simulate(one_pipe(gas_demand=hourly(d=[0, 20])), dx="whole", initial=start)
    assert run.attrs["verdict"].startswith("Undecided")
    assert run.status.item() == "failed"


def test_the_verdict_leads_with_the_largest_violation_whatever_its_unit():
    outlet = np.sqrt(60**2 - K * 20**2)
    case = one_pipe(gas_demand=hourly(d=[20, 20, 19]), supply_max=hourly(s=[30, 4, 3.5]))
    verdict = pgflex.simulate(case.assign(pressure_min=outlet + 0.004), physics="st").attrs["verdict"]
    assert verdict.startswith(
        "Does not hold: supply_max at supplier s is broken for 2h, by up to 16 kg/s at 2025-01-01 01:00. "
        "That is the largest of 2 violations, which begin at 2025-01-01 00:00."
    )


def test_gauge_pressures_that_are_given_as_absolute_get_a_hint():
    with pytest.warns(pgflex.PgflexWarning, match="gauge"):
        run = pgflex.simulate(
            millibar_grid(pressure_min=0.02, pressure_max=0.1, pressure_fixed=("node", [0.09, np.nan]))
        )
    assert run.pressure[0, 1] == pytest.approx(np.sqrt(0.09**2 - weymouth(0.3, 0.1) * 0.01**2))


@pytest.mark.parametrize("dx", ["whole", "1km"])
@pytest.mark.parametrize(("held", "highest"), [([11, 6, 5], 70), ([3, 1.2, 0.7], 250)])
def test_a_steady_state_between_held_nodes_on_both_sides_of_a_station(held, highest, dx):
    flow = np.sqrt((held[1] ** 2 - held[2] ** 2) / weymouth(5, 0.2))
    case = pgflex.from_tables(
        node={
            "node": list("acdb"),
            "pressure_min": 0.6,
            "pressure_max": highest,
            "pressure_fixed": [*held, None],
        },
        supplier={"supplier_node": ["a", "d"], "supply_max": 50, "supply_cost": 0.1},
        gas_load={"gas_load_node": ["d"], "gas_demand": 1.01 * flow},
        pipe=pipes("ab", "cd", length=5, diameter=0.2),
        control_valve=link("control_valve", "bc"),
    )
    assert pgflex.simulate(case, dx=dx).pipe_flow.values[0] == pytest.approx([flow, flow], rel=1e-4)
