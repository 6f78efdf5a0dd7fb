"""Whatever a case holds in vain gets a warning, and nothing else does. Any other warning fails a test."""

import pytest
import xarray as xr
from hand_cases import link, one_pipe, power_tables

import pgflex
from pgflex.cli import main


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case.assign(co2_price=80), "'co2_price' is not a case variable.*'carbon_price'"),
        (lambda case: case.assign(line_active=("line", [False])), "'line_active' is not a case variable"),
        (lambda case: case.assign_coords(line_capacty=("line", [5])), "Did you mean 'line_capacity'"),
        (lambda case: case.assign_attrs(carbon_price=80), "attribute 'carbon_price' has no effect"),
        (lambda case: case.assign(sound_speed=400), "sound_speed has no effect.*'node'"),
        (lambda case: case.assign(carbon_price=80), "nothing in the case emits"),
    ],
)
def test_in_a_power_system(change, message):
    with pytest.warns(pgflex.PgflexWarning, match=message):
        change(pgflex.from_tables(**power_tables())).pgflex.summary()


def test_a_drive_that_draws_no_power():
    with pytest.warns(pgflex.PgflexWarning, match="compressor 'ab': compressor_bus has no effect"):
        one_pipe(**power_tables(), compressor=link("compressor", "ab", ratio_max=2, compressor_bus="a"))


@pytest.mark.parametrize(("rate", "efficiency"), [(0.001, "2,000.0%"), (0.0199, "100.5%"), (1.6, "1.2%")])
def test_a_fuel_rate_that_no_plant_has(rate, efficiency):
    gas, power = one_pipe(heating_value=50), pgflex.from_tables(**power_tables())
    plant = {"generator": ["dear"], "node": "b"}
    with pytest.warns(pgflex.PgflexWarning, match=f"'dear': a generator_fuel_rate.* {efficiency}"):
        pgflex.couple(gas, power, plant | {"fuel_rate": rate})
    assert pgflex.couple(gas, power, plant | {"efficiency": 1}).generator_fuel_rate[1] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("heating_value", "emissions"),
    [
        (38, 2.13),  # by its composition, with 14 % of nitrogen
        (48, 2.75),
        (57.85, 2.44),  # methane with as many moles of hydrogen: 44.01 kg of CO2 from 18.06
        (120, 0),
    ],
)
def test_emissions_follow_a_heating_value_that_stands_alone(heating_value, emissions):
    case = one_pipe(heating_value=heating_value)
    assert case.gas_emissions.item() == pytest.approx(emissions, abs=0.01)
    assert case.pgflex.summary()  # with no warning that they have no effect
    assert one_pipe(heating_value=heating_value, gas_emissions=1).gas_emissions == 1


def test_emissions_left_behind_by_a_new_heating_value():
    case = one_pipe(**power_tables(generator_node="b", generator_fuel_rate=0.05))
    with pytest.warns(pgflex.PgflexWarning, match="gas_emissions is the default.* 38 MJ/kg.* 2.13"):
        case.assign(heating_value=38).pgflex.summary()


@pytest.mark.slow
def test_results_notes_and_leftover_coordinates_are_no_mistakes(small, day):
    scale = xr.DataArray(
        [1.0, 2.0], dims="scale", coords={"scale": [1, 2], "weather": ("scale", ["calm", "gale"])}
    )
    family = small.assign(wind_available=small.wind_available * scale)
    noted = small.assign_coords(owner=("pipe", ["us"] * small.sizes["pipe"]))
    for case in (day, family.sel(scale=2), noted, pgflex.build(small, dt="12h").case):
        assert pgflex.build(case, dt="12h").step_hours == 12
    assert pgflex.per_unit_bases(day) == pgflex.per_unit_bases(small)


@pytest.mark.slow
def test_a_sweep_warns_once_and_not_for_each_point():
    with pytest.warns(pgflex.PgflexWarning, match="'co2_price'") as caught:
        pgflex.sweep(one_pipe().assign(co2_price=80), physics=["st", "qd"], workers=0)
    assert len(caught) == 1


def test_a_command_says_it_once(tmp_path, capsys):
    one_pipe().assign(co2_price=80).to_netcdf(tmp_path / "case.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["info", str(tmp_path / "case.nc")])
    assert capsys.readouterr().err.count("'co2_price'") == 1
