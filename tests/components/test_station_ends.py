"""The pressure limits and losses of stations, which apply only while they run."""

import numpy as np
import pytest
from hand_cases import SOUND, gas_tables, hourly, link, pipes, weymouth
from random_cases import station_problem, with_station_ends

import pgflex

K = weymouth(50, 0.5)
AT_B = np.sqrt(60**2 - K * 50**2)
TABLES = ["compressor", "control_valve"]
WAYS = [("bc", "active"), ("cb", "reverse")]


def line_with(table, pair="bc", mode="active", demand=50.0, **columns):
    """A pipe from the source a to b, the station between b and c, and a pipe to the load at d."""
    columns = {name if "ratio" in name else f"{table}_{name}": value for name, value in columns.items()}
    columns = ({"ratio_max": 1.2} if table == "compressor" else {}) | {f"{table}_mode": mode} | columns
    station = {table: link(table, pair, **columns)}
    return pgflex.from_tables(**gas_tables("abcd", demand), pipe=pipes("ab", "cd"), **station)


def failed(result):
    checks = result.pgflex.check()
    return set(checks.index[~checks["ok"]])


@pytest.mark.parametrize(("pair", "mode"), WAYS)
def test_a_compressor_works_between_its_losses(pair, mode):
    losses = {"pressure_loss_in": 2, "pressure_loss_out": 1}
    case = line_with("compressor", pair, mode, ratio_min=1.2, efficiency=0.8, **losses)
    power = 50 * SOUND**2 * 1.3 / 0.3 * (1.2 ** (0.3 / 1.3) - 1) / 0.8 / 1e6
    result = pgflex.solve(case.assign(compressor_fuel_node="a"))
    for run in (result, pgflex.replay(result, "1h", "50km")):
        assert run.pressure.sel(node="c").item() == pytest.approx(1.2 * (AT_B - 2) - 1, abs=1e-3)
        assert (run.compressor_ratio.item(), run.compressor_power.item()) == pytest.approx((1.2, power), 1e-4)
    assert failed(result.assign(compressor_pressure_loss_in=0 * result.compressor_pressure_loss_in)) >= {
        "ratio_min",
        "compressor_power",
    }


@pytest.mark.parametrize(("pair", "mode"), WAYS)
def test_a_control_valve_adds_its_losses_to_its_drop(pair, mode):
    case = line_with("control_valve", pair, mode, drop_max=0, pressure_loss_in=2, pressure_loss_out=1)
    # Wide open, it cannot reach the outlet pressure that it is told.
    for run in (pgflex.solve(case), pgflex.simulate(case, control_valve_outlet_pressure=59, dx="whole")):
        assert run.pressure.sel(node="c").item() == pytest.approx(AT_B - 3, abs=1e-3)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(("pair", "mode"), WAYS)
def test_the_inlet_limit_binds_and_is_worth_the_gas_that_it_keeps_out(table, pair, mode):
    result = pgflex.solve(line_with(table, pair, mode, inlet_pressure_min=58, pressure_loss_in=1))
    flow, name = np.sqrt((60**2 - 58**2) / K), f"{table}_inlet_pressure_min"
    assert result.supply.item() == pytest.approx(flow, rel=1e-5)
    worth = 3600 * (10 - result.supply_cost.item()) * 58 / (K * flow)
    binding = result.pgflex.binding()
    assert binding.loc[binding["limit"] == name, "value"].item() == pytest.approx(worth, rel=1e-3)
    assert failed(result.assign({name: result[name] + 1})) == {name}


@pytest.mark.parametrize("table", TABLES)
def test_the_outlet_limit_binds_or_is_named_as_the_conflict(table):
    case, name = (
        line_with(table, outlet_pressure_max=45).assign(pressure_min=44),
        f"{table}_outlet_pressure_max",
    )
    result = pgflex.solve(case.assign(ratio_min=0.5) if table == "compressor" else case)
    assert result.supply.item() == pytest.approx(np.sqrt((45**2 - 44**2) / K), rel=1e-5)
    assert failed(result.assign({name: result[name] - 1})) == {name}
    with pytest.raises(pgflex.SolveError, match=name):
        pgflex.solve(case.assign(pressure_min=46))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("mode", ["bypass", "active|bypass|closed"])
def test_none_of_them_applies_in_bypass(table, mode):
    ends = {
        "inlet_pressure_min": 65,
        "outlet_pressure_max": 20,
        "pressure_loss_in": 70,
        "pressure_loss_out": 1,
    }
    result = pgflex.solve(line_with(table, mode=mode, **ends))
    assert result.pressure.sel(node=["b", "c"]).values[0] == pytest.approx([AT_B, AT_B], abs=1e-3)
    assert not failed(result)


def test_a_simulation_names_a_broken_limit():
    run = pgflex.simulate(line_with("compressor", inlet_pressure_min=58), compressor_ratio=1.1, dx="whole")
    (row,) = run.pgflex.violations().itertuples()
    assert (row.limit, row.size) == ("compressor_inlet_pressure_min", pytest.approx(58 - AT_B, abs=1e-3))


@pytest.mark.slow
def test_hold_keeps_away_from_the_inlet_limit():
    case = line_with("compressor", inlet_pressure_min=55, pressure_loss_in=1, pressure_loss_out=1)
    case = pgflex.with_profiles(case, gas_demand=hourly(d=[10, 10, 70, 70, 70, 10]))
    assert "compressor_inlet_pressure_min" in pgflex.replay(pgflex.solve(case)).attrs["verdict"]
    assert pgflex.replay(pgflex.solve(case, hold=True)).attrs["verdict"].startswith("Holds")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 9])
@pytest.mark.filterwarnings("ignore:The solver gave no duals")  # a pipe that must stand still has none
def test_random_mixes_pass_the_check_and_replay(seed):
    result = pgflex.solve(with_station_ends(station_problem(seed), seed))
    replayed = pgflex.replay(result, "1h", "50km")
    assert not failed(result) and replayed.attrs["verdict"].startswith("Holds")
    assert abs(replayed.pressure - result.pressure).max() < 1e-3
