"""Tracked hydrogen in a schedule, against hand calculations and an independent implementation."""

from dataclasses import replace

import numpy as np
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
    stored_gas,
    weymouth,
)
from random_cases import hydrogen_problem, windy

import pgflex
from pgflex.mesh import blend

TRACK = {"track_hydrogen": True}
# For a gas of 350 m/s and 48.96 MJ/kg at 50 bar: hydrogen's density and energy by volume, and kmol in a kg.
LIGHT = (350 / 1104.93) ** 2
POOR, MOLES = LIGHT * 119.956 / 48.96, LIGHT * 17.787 / 2.01588


def by_volume(share):
    return share / (share + MOLES * (1 - share))


def richness(share):
    return 1 - (1 - POOR) * by_volume(share)


def coast(node="a", wind=1000.0):
    """The tables of an electrolyser with wind of its own."""
    plant = {"electrolyser_bus": ["coast"], "electrolyser_node": node, "electrolyser_capacity": 1000}
    return {
        "bus": {"bus": ["coast"]},
        "wind_farm": {"wind_farm_bus": ["coast"], "wind_available": wind},
        "electrolyser": plant | {"electrolyser_efficiency": 0.7},
    }


def absorbed(share, demand=50.0):
    """The MW that bring a load's gas to this share."""
    return demand * POOR * by_volume(share) / richness(share) * 48.96 / 0.7


@pytest.mark.parametrize(("physics", "method"), [("st", "nlp"), ("qd", "slp"), ("dy", "nlp")])
def test_the_limit_settles_the_power_and_the_blend_the_pressure(physics, method):
    case = one_pipe(**coast(), gas_demand=hourly(d=[50, 50]), hydrogen_max=0.1)
    result = pgflex.solve(case, physics, method, initial="periodic", certify=True, **TRACK)
    volume = 50 / richness(0.1)
    density = 1 - (1 - LIGHT) * by_volume(0.1)
    assert result.hydrogen_share.values == pytest.approx(0.1, abs=2e-5)
    assert result.electrolyser_power.values == pytest.approx(absorbed(0.1), rel=3e-4)
    assert result.pipe_flow.values == pytest.approx(volume, rel=1e-4)
    outlet = np.sqrt(60**2 - density * weymouth(50, 0.5) * volume**2)
    assert result.pressure.sel(node="b").values == pytest.approx(outlet, rel=1e-4)
    energy = gas_per_bar(50, 0.5) * (60 + outlet) / 2 * richness(0.1) * 48.96 / 3600
    assert result.linepack_energy.values == pytest.approx(energy, rel=1e-4)
    assert 0.999 * result.cost <= result.lower_bound <= result.cost


@pytest.mark.parametrize("downstream", [0.1, 1])
def test_the_worth_of_the_limit_and_the_price_of_gas(downstream):
    result = pgflex.solve(
        one_pipe(**coast()).assign(hydrogen_max=("node", [0.1, downstream])), "st", dt="1h", **TRACK
    )
    saved = (absorbed(0.1001) - absorbed(0.0999)) / 2e-4 * 0.7 / 48.96 * 0.1 * 3600
    row = result.pgflex.binding().query("limit == 'hydrogen_max'").iloc[0]
    assert (row["where"], row["value"]) == ("node a", pytest.approx(saved, rel=1e-3))
    fossil = (1 - by_volume(0.1)) / richness(0.1)  # one more kg of demand makes room for free hydrogen
    assert result.gas_price.sel(node="b").item() == pytest.approx(0.1 * fossil, rel=1e-4)


@pytest.mark.slow
def test_a_limit_of_zero_shuts_the_electrolyser_but_not_one_downstream():
    tables = gas_tables("abc") | {"pipe": pipes("ab", "bc", length=20.0)} | coast("b")
    for limits, share in (([0, 0, 0], 0), ([0, 0.1, 0.1], 0.1)):
        case = pgflex.from_tables(**tables).assign(hydrogen_max=("node", limits))
        result = pgflex.solve(case, "st", dt="1h", **TRACK)
        assert result.electrolyser_power.item() == pytest.approx(absorbed(share), abs=0.05)


def test_a_flow_that_reverses_carries_the_share_of_where_it_comes_from():
    tables = gas_tables("ab") | {"pipe": pipes("ab", length=10.0)}
    tables["supplier"] = {
        "supplier": ["a", "b"],
        "supplier_node": ["a", "b"],
        "supplier_hydrogen": [0.2, 0.02],
    }
    tables["gas_load"] = {"gas_load_node": ["a", "b"], "gas_demand": 10.0}
    case = pgflex.from_tables(**tables, supply_max=hourly(a=[50, 0, 15], b=[0, 50, 5]))
    result = pgflex.solve(case, "st", dt="1h", **TRACK)
    piped, own = 5 / richness(0.2), 5 / richness(0.02)
    mixed = (piped * by_volume(0.2) + own * by_volume(0.02)) / (piped + own)
    expected = [by_volume(0.2), by_volume(0.02), mixed]
    assert by_volume(result.hydrogen_share.sel(node="b").values) == pytest.approx(expected, abs=2e-5)
    assert np.sign(result.pipe_flow.values.ravel()).tolist() == [1, -1, 1]


def test_a_store_keeps_the_mix_that_it_took_in():
    store = {"storage_node": ["a"], "storage_capacity": 36_000, "storage_initial": 18_000}
    store |= {"storage_injection_max": 5, "storage_withdrawal_max": 10, "storage_final": 0}
    profiles = {"supply_max": hourly(s=[15, 0]), "supplier_hydrogen": hourly(s=[0.2, 0])}
    tables = gas_tables("a", 10.0)
    del tables["supplier"]["supply_max"]
    result = pgflex.solve(pgflex.from_tables(**tables, storage=store, **profiles), dt="1h", **TRACK)
    mixed = by_volume(0.2) / (1 + richness(0.2))  # as much energy of the blend as of the gas that was there
    assert by_volume(result.hydrogen_share.values.ravel()) == pytest.approx([by_volume(0.2), mixed], abs=2e-5)


def test_a_large_store_is_used_as_without_tracking():
    fields = {"storage_capacity": 1e9, "storage_initial": 5e8, "storage_hydrogen_initial": 0.02}
    result = pgflex.solve(stored_gas([0.1, 0.3, 0.1, 0.4], supplier_hydrogen=0.1, **fields), dt="1h", **TRACK)
    assert result.cost.item() == pytest.approx(3600 * (15 * 0.2 + 5 * 0.7), rel=1e-5)


@pytest.mark.parametrize("track", [False, True])
def test_hydrogen_that_is_burnt_emits_nothing(track):
    tables = coast(wind=400) | {"bus": {"bus": ["coast", "city"]}, "node": gas_tables("a")["node"]}
    plant = {
        "generator_bus": ["city"],
        "generator_node": "a",
        "generation_max": 200,
        "generator_fuel_rate": 0.04,
    }
    load = {"power_load_bus": ["city"], "power_demand": 100}
    case = pgflex.from_tables(**tables, generator=plant, power_load=load, carbon_price=100)
    result = pgflex.solve(case, "st", track_hydrogen=track)
    assert result.generation.item() == pytest.approx(100, abs=1e-3)
    assert result.pgflex.statistics()["emissions"].sum() == pytest.approx(0, abs=0.01)
    assert result.cost.item() == pytest.approx(0, abs=1)


def test_a_result_of_an_earlier_release_has_no_credit(tmp_path):
    result = pgflex.solve(one_pipe(**coast(wind=100)), dt="1h")
    result.assign_attrs(pgflex_format=2).to_netcdf(tmp_path / "old.nc")
    new, old = (
        each.pgflex.statistics()["emissions"].sum()
        for each in (result, pgflex.load_result(tmp_path / "old.nc"))
    )
    assert (new, old) == (pytest.approx(-70 / 48.96 * 3.6 * 2.75, rel=1e-3), 0)


def test_a_plant_emits_for_the_fossil_part_of_its_fuel():
    plant = {
        "generator_bus": ["x"],
        "generator_node": "b",
        "generation_max": 200,
        "generator_fuel_rate": 0.04,
    }
    load = {"power_load_bus": ["x"], "power_demand": 100}
    case = one_pipe(
        bus={"bus": ["x"]}, generator=plant, power_load=load, supplier_hydrogen=0.3, carbon_price=80
    )
    result = pgflex.solve(case, "st", dt="1h", **TRACK)
    tonnes = 4 * 3.6 * 2.75 * (1 - by_volume(0.3)) / richness(0.3)
    assert result.pgflex.statistics()["emissions"]["generator"].item() == pytest.approx(tonnes, rel=1e-4)
    assert result.cost.item() == pytest.approx(54 * 360 + 80 * tonnes, rel=1e-5)


def test_wind_alone_fills_an_untracked_electrolyser():
    assert pgflex.solve(one_pipe(**coast(wind=300)), dt="1h").electrolyser_power.item() == pytest.approx(
        300, rel=1e-4
    )


def test_without_hydrogen_the_cost_is_the_untracked_one():
    case = one_pipe(gas_demand=hourly(d=[20, 60, 40]), supply_cost=hourly(s=[0.1, 0.3, 0.2]))
    plain = pgflex.solve(case, dt="1h").cost.item()
    for each in (case, pgflex.add(case, **coast(wind=0))):
        assert pgflex.solve(each, dt="1h", **TRACK).cost.item() == pytest.approx(plain, rel=1e-5)


def test_the_share_is_part_of_the_state():
    case = one_pipe(20.0, **coast(), hydrogen_max=0.2).assign(pressure_fixed=np.nan)
    case = pgflex.with_profiles(case, wind_available=hourly(**{"0": [0, 500, 500, 500]}))
    whole = pgflex.solve(case, dt="1h", **TRACK)
    assert whole.segment_hydrogen_share[-1].item() > 0.03
    lost = (whole.linepack_energy[0] - whole.linepack_energy[-1]).item()
    assert f"the pipes end with {lost:,.0f} MWh less" in whole.pgflex.summary()
    later = pgflex.solve(case, dt="1h", initial=whole, restore="none", **TRACK)
    assert later.initial_hydrogen_share.item() == whole.segment_hydrogen_share[-1].item()
    rolled = pgflex.rolling(case, "3h", "1h", dt="1h", **TRACK)  # whose check covers the seam
    assert rolled.cost.item() == pytest.approx(whole.cost.item(), rel=0.02)
    assert rolled.segment_hydrogen_share[-1].item() > 0.03


@pytest.fixture(scope="module")
def everything():
    case = every_component().drop_vars(["generator_committable", "no_load_fuel"])
    case = case.assign(
        supplier_hydrogen=0.05, storage_hydrogen_initial=0.1, storage_initial=1e4, carbon_price=50
    )
    return pgflex.solve(case.assign(hydrogen_max=0.2), dt="1h", dx="25km", gravity=True, **TRACK)


def test_the_simulator_agrees_through_every_component(everything):
    replayed = pgflex.replay(everything, "1h", "25km")
    assert replayed.pgflex.check()["ok"].all()
    for name in ("hydrogen_share", "segment_hydrogen_share", "storage_hydrogen_share"):
        assert replayed[name].values == pytest.approx(everything[name].values, abs=2e-5)


@pytest.mark.parametrize(
    ("name", "notices"),
    [
        ("hydrogen_share", {"hydrogen_at_nodes", "hydrogen_balance"}),
        ("segment_hydrogen_share", {"hydrogen_in_pipes", "momentum"}),
        ("storage_hydrogen_share", {"hydrogen_in_stores"}),
        ("initial_hydrogen_share", {"hydrogen_in_pipes", "hydrogen_balance"}),
    ],
)
def test_the_check_notices_a_wrong_share(everything, name, notices):
    table = everything.assign({name: everything[name] + 0.01}).pgflex.check()
    assert notices <= set(table.index[~table["ok"]])


@pytest.mark.slow
def test_the_plots_show_the_share(everything):
    cells = everything.pgflex.plot.hydrogen(["g", "a"]).collections[0].get_array()
    assert cells.data == pytest.approx(100 * everything.segment_hydrogen_share.values.T[::-1])
    assert everything.pgflex.plot.network("hydrogen").child_axes[0].get_xlabel().startswith("highest share")
    with pytest.raises(pgflex.CaseError, match="No pipe lies"):
        everything.pgflex.plot.hydrogen(["a", "b"])


def test_what_cannot_track_says_so():
    case = one_pipe(**coast(), hydrogen_max=0.1)
    with pytest.warns(pgflex.PgflexWarning, match="hydrogen_max has no effect.*track_hydrogen=True"):
        pgflex.build(case)
    with pytest.raises(pgflex.CaseError, match="cannot use pelp"):
        pgflex.solve(case, method="pelp", **TRACK)
    with pytest.raises(pgflex.CaseError, match="supplier_hydrogen"):
        pgflex.solve(pgflex.with_gas(case, hydrogen=0.1), **TRACK)
    with pytest.raises(pgflex.CaseError, match="hydrogen in your term"):
        pgflex.build(case, **TRACK).inject(1.0, node="b")
    with pytest.raises(pgflex.CaseError, match="candidate pipe"):
        pgflex.invest(case.assign(pipe_build_cost=1.0), **TRACK)


@pytest.mark.slow
def test_a_plan_builds_the_electrolyser_that_the_limit_allows():
    case = one_pipe(**coast(), hydrogen_max=0.1).assign(electrolyser_capacity=0, electrolyser_build_cost=100)
    case = case.assign(gas_demand=case.gas_demand * xr.DataArray([1, 0.5], dims="period"))
    plan = pgflex.invest(case.assign(period_weight=("period", [4380, 4380])), dt="1h", **TRACK)
    assert plan.electrolyser_built.item() == pytest.approx(absorbed(0.1), rel=1e-3)


@pytest.mark.slow
def test_a_supplier_beyond_the_limit_is_named():
    case = one_pipe(supplier_hydrogen=0.2, hydrogen_max=0.1, supply_min=10)
    with pytest.raises(pgflex.SolveError, match="supplier s has more hydrogen than hydrogen_max"):
        pgflex.solve(case, "st", dt="1h", **TRACK)


@pytest.mark.slow
def test_a_closed_station_lets_no_hydrogen_through():
    station = link("compressor", "ba", ratio_max=1.2, compressor_mode="active|closed", compressor_flow_min=1)
    tables = gas_tables("ab", 5.0) | {"compressor": station} | coast("b")
    tables["gas_load"] = {"gas_load_node": ["a", "b"], "gas_demand": 5.0}
    case = pgflex.from_tables(**tables).assign(hydrogen_max=("node", [0, 1]))
    result = pgflex.solve(case, dt="1h", **TRACK)
    assert result.compressor_state.item() == "closed"
    assert result.hydrogen_share.values.ravel() == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize(
    ("name", "physics", "cost"),
    [("case-a", "st", 1_190_840), ("case-a", "qd", 1_141_612), ("gaslib40-ieee24", "qd", 3_520_343)],
)
def test_reference_costs(name, physics, cost):
    result = pgflex.solve(windy(name), physics, dt="1h", initial="periodic", **TRACK)
    assert result.cost.item() == pytest.approx(cost, rel=5e-4)


@pytest.mark.usefixtures("shared")
def test_with_the_molar_mass_of_the_reference_its_power_is_drawn(monkeypatch):
    """It takes 19.539 g/mol, where this gas has 17.787, so its limit by moles is a smaller volume."""
    case = windy("case-a")
    own = blend.hydrogen_beside(case)
    monkeypatch.setattr(blend, "hydrogen_beside", lambda _: replace(own, moles=own.mass * 19.539 / 2.01588))
    result = pgflex.solve(case, "qd", dt="1h", initial="periodic", **TRACK)
    assert result.cost.item() == pytest.approx(1_141_612, rel=1e-5)
    assert result.electrolyser_power.sum().item() == pytest.approx(458, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 6, 11])
def test_random_cases_by_both_methods(seed):
    """They may end at different local optima, which for seed 6 are 0.25 % apart."""
    case, options = hydrogen_problem(seed)
    first, second = (pgflex.solve(case, method=method, **options) for method in ("nlp", "slp"))
    assert second.lower_bound.item() <= first.cost.item() == pytest.approx(second.cost.item(), rel=5e-3)
