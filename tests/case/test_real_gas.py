"""The gas from its composition, the friction from a roughness, and a case with another gas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import unavailable
from hand_cases import every_component, gas_tables, link, one_pipe, pipes, power_tables

import pgflex
from pgflex.case.other_gas import power_of_kilograms
from pgflex.case.species import SPECIES

NORTH_SEA = {"methane": 0.9, "ethane": 0.05, "propane": 0.01, "nitrogen": 0.02, "carbon dioxide": 0.02}
GRONINGEN = {"methane": 0.815, "ethane": 0.029, "propane": 0.004, "nitrogen": 0.143, "carbon dioxide": 0.009}
RICH = {"methane": 0.85, "ethane": 0.09, "propane": 0.04, "butane": 0.02}
SHARES, PRESSURES = np.linspace(0, 1, 11), [20, 35, 50, 65, 80]


@pytest.fixture(scope="module")
def coolprop():
    """The state of a mixture at a temperature in K and a pressure in bar."""
    try:
        import CoolProp
    except ImportError:
        unavailable("needs CoolProp, from the extra 'test'")

    def state(shares, temperature, pressure):
        shares = {name: share for name, share in shares.items() if share}
        names = [name.replace("sulph", "sulf").title().replace(" ", "") for name in shares]
        names = [f"n-{name}" if name in ("Hexane", "Heptane", "Octane") else name for name in names]
        found = CoolProp.AbstractState("HEOS", "&".join(names))
        found.set_mole_fractions(list(shares.values()))
        found.specify_phase(CoolProp.iphase_supercritical_gas)
        found.update(CoolProp.PT_INPUTS, pressure * 1e5, temperature)
        return found

    return state


def speed(state):
    return np.sqrt(state.p() / state.rhomass())


@pytest.mark.slow
@pytest.mark.parametrize("pressure", PRESSURES)
def test_methane_with_hydrogen_against_coolprop(coolprop, pressure):
    blends = [{"methane": 1 - share, "hydrogen": share} for share in SHARES]
    expected = [speed(coolprop(blend, 288.15, pressure)) for blend in blends]
    node = {"node": ["a", "b"], "pressure_min": pressure - 5, "pressure_max": pressure + 5}
    composed = [one_pipe(node=node, gas_composition=blend).sound_speed.item() for blend in blends]
    assert composed == pytest.approx(expected, rel=0.02)
    for methane in ({"gas_composition": "CH4"}, {"sound_speed": expected[0], "heating_value": 50.03}):
        family = pgflex.with_gas(one_pipe(node=node, **methane), hydrogen=SHARES)
        assert family.sound_speed.values == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("gas", [NORTH_SEA, GRONINGEN, RICH, {"methane": 0.85, "carbon dioxide": 0.15}])
def test_natural_gases_up_to_the_edges_of_the_range(coolprop, gas):
    family = pgflex.with_gas(one_pipe(), composition=gas, temperature=[263.15, 333.15], pressure=[1, 50, 100])
    for (temperature, pressure), found in family.sound_speed.to_series().items():
        assert found == pytest.approx(speed(coolprop(gas, temperature, pressure)), rel=0.02)
    assert family.normal_density == pytest.approx(coolprop(gas, 273.15, 1.01325).rhomass(), rel=1e-3)
    for temperature, found in family.heat_capacity_ratio.to_series().items():
        capacity = coolprop(gas, temperature, 1).cp0molar()
        assert found == pytest.approx(capacity / (capacity - 8.31446), rel=3e-3)


@pytest.mark.parametrize("name", SPECIES)
def test_constants_against_coolprop(coolprop, name):
    cold, warm = (coolprop({name: 1}, temperature, 1e-4) for temperature in (273.15, 323.15))
    expected = [1e3 * cold.molar_mass(), cold.T_critical(), cold.p_critical() / 1e5]
    assert SPECIES[name][:3] == pytest.approx(expected, rel=2e-3)
    assert SPECIES[name].acentric_factor == pytest.approx(cold.acentric_factor(), abs=3e-3)
    assert SPECIES[name][4:6] == pytest.approx([cold.cp0molar(), warm.cp0molar()], rel=2e-3)


@pytest.mark.parametrize(
    ("gas", "lower", "higher", "emissions"),
    [("CH4", 50.03, 55.51, 2.743), ("H2", 119.96, 141.79, 0), ("CO", 10.10, 10.10, 1.571)],
)
def test_heating_values_of_the_handbooks(gas, lower, higher, emissions):
    case = one_pipe(gas_composition=gas)
    found = [case.heating_value, case.heating_value * case.heating_value_ratio, case.gas_emissions]
    assert found == pytest.approx([lower, higher, emissions], rel=5e-4)


@pytest.mark.parametrize(
    "composition",
    [
        {"CH4": 90, "n-C4H10": 1, "co2": 9},
        {"Carbon_Dioxide": "9 %", "CH₄": 0.9, "nC4": 0.01, "argon": 0},
        "C1 0,9; n-butane: 0,01; CO2 = 9%",
        pd.Series({"methane": 0.9, "butane": 0.01, "CO2": 0.09}),
        {"component": ["methane", "butane", "CO2"], "share": [90, 1, 9]},
    ],
)
def test_ways_to_write_a_composition(composition):
    assert (
        one_pipe(gas_composition=composition).gas_composition
        == "methane 0.9, butane 0.01, carbon dioxide 0.09"
    )


@pytest.mark.parametrize(
    ("gas", "message"),
    [
        ({"gas_composition": {"methan": 1}}, "'methan' is no known gas. Did you mean 'methane'"),
        ({"gas_composition": {"CH4": 0.9}, "gas_temperature": 280}, "add up to 0.9"),
        ({"gas_composition": {"CH4": 0.5, "methane": 0.5}}, "methane stands twice"),
        ({"gas_composition": {"CH4": 1.1, "N2": -0.1}}, "share of N2 is -0.1"),
        ({"gas_composition": 0.9}, "is no composition"),
        ({"gas_composition": "N2"}, "heating_value works out at 0 MJ/kg"),
        ({"gas_composition": "CH4", "gas_temperature": 15}, "15 K, which suggests the wrong unit"),
        ({"pipe_roughness": 1.2e-5}, "1.2e-05 mm, which suggests the wrong unit"),
        ({"pipe_roughness": 0.05, "pipe_friction": 0.01}, "'ab': pipe_roughness and pipe_friction are both"),
    ],
)
def test_a_bad_description_is_one_problem(gas, message):
    with pytest.raises(pgflex.CaseError, match=message) as caught:
        one_pipe(**gas)
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(
    ("gas", "message"),
    [
        ({"temperature": 240}, "temperature is 240 K"),
        ({"pressure": 150}, "pressure is 150 bar"),
        ({"composition": {"CH4": 0.6, "CO2": 0.4}}, "CO2 and H2S is 40 %"),
    ],
)
def test_a_warning_beyond_the_range(gas, message):
    with pytest.warns(pgflex.PgflexWarning, match=f"more than 2 % off.*{message}") as caught:
        pgflex.with_gas(one_pipe(), **gas).pgflex.summary()
    assert len(caught) == 1


def test_friction_from_a_roughness():
    """By hand, for relative roughnesses of 1e-4 and 1e-3. Moody's chart has 0.012 and 0.0196."""
    table = pipes("ab", "bc", "cd") | {
        "pipe_roughness": [0.05, None, None],
        "pipe_friction": [None, 0.02, None],
    }
    case = pgflex.from_tables(**gas_tables("abcd"), pipe=table)
    assert case.pipe_friction.values == pytest.approx([9.138**-2, 0.02, 0.01])
    with pytest.raises(pgflex.CaseError, match=r"drop_vars\('pipe_friction'\)"):
        pgflex.build(case.assign(pipe_roughness=0.05))
    family = case.drop_vars("pipe_friction").assign(pipe_roughness=("age", [0.05, 0.5]))
    found = pgflex.with_gas(family).pipe_friction
    assert found.sel(pipe="bc").values == pytest.approx([9.138**-2, 7.138**-2])


@pytest.mark.parametrize(
    ("gas", "change"),
    [
        ({}, {"gas_composition": "CH4"}),
        ({}, {"gas_temperature": 300}),
        ({}, {"hydrogen_blend": 0.2}),
        ({"gas_composition": "CH4"}, {"gas_temperature": 300}),
        ({"gas_composition": "CH4"}, {"gas_composition": "CH4 0.9, H2 0.1"}),
        ({"gas_composition": "CH4"}, {"sound_speed": 400}),
    ],
)
def test_a_description_that_is_assigned_is_not_ignored_in_silence(gas, change):
    case = one_pipe(**gas).assign(change)
    with pytest.warns(pgflex.PgflexWarning, match="no effect.*with_gas"):
        assert pgflex.with_gas(case, hydrogen=0).sound_speed == case.sound_speed


def test_no_hydrogen_changes_no_number(small):
    stated = one_pipe(gas_composition=NORTH_SEA | {"methane": 0.85, "H2": 0.05}, gas_emissions=0)
    for case in (small, every_component(), stated):
        xr.testing.assert_equal(pgflex.with_gas(case, hydrogen=0)[list(case)], case)
        trace = pgflex.with_gas(case, hydrogen=1e-7).assign(hydrogen_blend=0)
        xr.testing.assert_allclose(trace[list(case)], case, rtol=1e-6)


def test_a_blend_is_the_gas_of_that_composition():
    blend = pgflex.with_gas(one_pipe(gas_composition="CH4"), hydrogen=0.2)
    composed = pgflex.with_gas(one_pipe(gas_composition="CH4"), composition={"CH4": 0.8, "H2": 0.2})
    xr.testing.assert_allclose(
        *(each.drop_vars(["gas_composition", "hydrogen_blend"]) for each in (blend, composed))
    )
    # By hand, from 802.6 and 241.8 kJ/mol.
    assert blend.heating_value == pytest.approx(
        (0.8 * 802.6 + 0.2 * 241.8) / (0.8 * 16.043 + 0.2 * 2.016), rel=1e-4
    )


@pytest.mark.parametrize(
    "gas", [{}, {"gas_composition": "CH4 86, N2 14", "heating_value": 39}, {"normal_density": 0.8}]
)
def test_a_second_blend_replaces_the_first(gas):
    case = every_component().assign(gas).drop_vars("sound_speed")
    first = pgflex.with_gas(case, hydrogen=0.5, temperature=300)
    again = pgflex.with_gas(first, hydrogen=0.2, temperature=288.15)
    xr.testing.assert_allclose(again, pgflex.with_gas(case, hydrogen=0.2), rtol=1e-10)


def test_pure_hydrogen_forgets_a_gas_without_a_composition():
    pure = pgflex.with_gas(one_pipe(), hydrogen=1)
    assert [pure.heating_value, pure.gas_emissions] == pytest.approx([119.96, 0], rel=1e-4)
    assert pgflex.with_gas(pure, temperature=300).heating_value == pure.heating_value
    with pytest.raises(pgflex.CaseError, match="pure hydrogen"):
        pgflex.with_gas(pure, hydrogen=0.2)
    methane = one_pipe(gas_composition="CH4")
    xr.testing.assert_allclose(pgflex.with_gas(pgflex.with_gas(methane, hydrogen=1), hydrogen=0), methane)


def test_energy_is_kept_and_stations_follow_the_density():
    limits = {"compressor_flow_max": 100, "control_valve_flow_max": 100, "supply_cost_quadratic": 1e-3}
    case = every_component().assign(**limits, compressor_power_rate=0.1, compressor_bus="a", heating_value=50)
    other = pgflex.with_gas(case, heating_value=25, sound_speed=700)
    factors = dict.fromkeys(["gas_demand", "supply_max", "storage_capacity", "generator_fuel_rate"], 2)
    factors |= {"supply_cost": 0.5, "gas_shed_cost": 0.5, "supply_cost_quadratic": 0.25, "gas_emissions": 0.5}
    factors |= {"compressor_flow_max": 0.25, "compressor_power_rate": 4, "control_valve_flow_max": 0.5}
    for name, factor in (factors | {"compressor_fuel_share": 1, "generation_cost": 1}).items():
        np.testing.assert_allclose(other[name], factor * case[name], err_msg=name)
    units = ["kg", "kg/s/MW", "MW/(kg/s)", "currency/kg/(kg/s)", "kg/kg", "t/MWh", "1"]
    assert list(map(power_of_kilograms, units)) == [1, 1, -1, -2, 0, 0, 0]


def test_a_sweep_of_blends_costs_the_same_until_the_pipe_is_full():
    plants = {"generator_node": ["b", ""], "generator_fuel_rate": [0.05, 0], "generation_cost": [0, 500]}
    case = one_pipe(80, **power_tables(**plants), supply_cost_quadratic=1e-3)
    study = pgflex.sweep(pgflex.with_gas(case, hydrogen=[0, 0.1, 0.8]), physics="st", workers=0)
    cost = 3600 * (0.1 * 85 + 1e-3 * 85**2)
    assert study.cost.sel(hydrogen=[0, 0.1]).values == pytest.approx(cost, rel=1e-6)
    assert study.cost.sel(hydrogen=0.8) > 1.1 * cost


def test_a_blend_solves_holds_and_stays_in_its_result(tmp_path):
    case = pgflex.with_gas(one_pipe(30), composition=NORTH_SEA, hydrogen=0.2)
    result = pgflex.solve(case, hold=True)
    assert result.attrs["verdict"].startswith("Holds")
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_allclose(pgflex.load_case(tmp_path / "result.nc"), case)
    with pytest.raises(pgflex.CaseError, match="This is a result"):
        pgflex.with_gas(result, hydrogen=0)


def test_dimensions_of_lists_and_arrays():
    case = one_pipe(compressor=link("compressor", "ab", ratio_max=2))
    year = xr.DataArray([0, 20], coords={"year": [2030, 2040]}, attrs={"units": "%"})
    family = pgflex.with_gas(case, hydrogen=year, temperature=[280, 290, 300], composition=["CH4", RICH])
    assert family.sound_speed.sizes == {"year": 2, "temperature": 3, "composition": 2}
    point = family.sel(year=2040, temperature=290, composition="methane 1", drop=True)
    xr.testing.assert_allclose(point, pgflex.with_gas(case, hydrogen=0.2, temperature=290, composition="CH4"))
    assert "temperature" not in pgflex.with_gas(family.sel(temperature=280), temperature=300).coords
    with pytest.raises(pgflex.CaseError, match="dimension 'temperature' already"):
        pgflex.with_gas(family, temperature=300)
    with pytest.raises(pgflex.CaseError, match="labels of hydrogen differ"):
        pgflex.with_gas(family, hydrogen=year.assign_coords(year=[1, 2]))


@pytest.mark.parametrize(
    ("gas", "message"),
    [
        ({"hydrogen": 20}, "hydrogen is 20. Give 0 to 1.*0.2 for 20 %"),
        ({"hydrogen": [0, np.nan]}, "hydrogen is nan"),
        ({"hydrogen": "20%"}, "hydrogen is '20%'"),
        ({"hydrogen": []}, "Give one value"),
        ({"hydrogen": xr.DataArray([0.1], dims="time")}, "the same everywhere and at all times"),
        ({"temperature": 15}, "Give 200 to 400, in K"),
        ({"pressure": 0}, "pressure is 0"),
        ({"composition": "N2"}, "hardly burns"),
        ({"composition": {"CH4": 0.5}}, "composition: the shares add up to 0.5"),
    ],
)
def test_a_bad_argument_is_named(gas, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.with_gas(one_pipe(), **gas)


def test_a_power_system_has_no_gas_to_change():
    with pytest.raises(pgflex.CaseError, match="no gas network"):
        pgflex.with_gas(pgflex.from_tables(**power_tables()), hydrogen=0.1)


@pytest.mark.parametrize("name", ["case.nc", "case.xlsx", "folder"])
@pytest.mark.parametrize("gas", [{}, {"gas_composition": NORTH_SEA, "gas_emissions": 0}])
def test_a_blend_reads_back_as_it_was_saved(tmp_path, name, gas):
    case = pgflex.with_gas(one_pipe(**gas), hydrogen=0.2)
    pgflex.save_case(case, tmp_path / name)
    xr.testing.assert_allclose(pgflex.load_case(tmp_path / name), case, rtol=1e-11)


def test_a_saved_composition_can_be_edited(tmp_path):
    pgflex.save_case(one_pipe(gas_composition=NORTH_SEA), tmp_path)
    (tmp_path / "gas_composition.csv").write_text("Component;Share [mol %]\nH2;99,999\nN2;0,001\nAr;\n")
    assert pgflex.load_case(tmp_path).heating_value == pytest.approx(119.96, rel=5e-4)
