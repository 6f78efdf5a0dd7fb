"""Gas by energy and by volume, and gauge pressures. The gas has 50 MJ/kg, or 55 gross, and 0.8 kg/Nm³."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, one_pipe, power_tables

import pgflex

GAS = {"heating_value": 50, "heating_value_ratio": 1.1, "normal_density": 0.8}
STORE = {"storage_node": ["b"], "storage_injection_max": 1, "storage_withdrawal_max": 1}
FILES = {
    "case": "heating_value [kWh/Nm³ HHV],heating_value_ratio,normal_density\n11,1.1,0.72",
    "node": "node,pressure_min,pressure_max\n,mbarg,psig\na,500,1000\nb,500,1000",
    "pipe": "pipe,pipe_from,pipe_to,pipe_length,pipe_diameter [mm],pipe_roughness [µm]\nab,a,b,50,500,50",
    "supplier": "supplier,supplier_node,supply_min [MW],supply_max [GWh/d],supply_cost [€/MWh]\n"
    "s,a,50,120,36",
    "gas_load": "gas_load,gas_load_node,gas_demand [kWh/h],gas_shed_cost [EUR/MWh]\n"
    "homes,b,,720\nmill,b,,\nport,b,,\nshop,b,50000,",
    "gas_demand": "time,homes [MW HHV],mill [Nm3/h],port [t/h]\n00:00,550,5000,36\n01:00,1100,10000,36",
}


def folder(path, **changes):
    for name, text in FILES.items():
        (path / f"{name}.csv").write_text(text.replace(*changes.get(name, ("", ""))), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "unit", "value", "expected"),
    [
        ("gas_demand", "MW", 500, 10),
        ("gas_demand", "MW LHV", 500, 10),
        ("gas_demand", "MW HHV", 550, 10),
        ("gas_demand", "GWh/d", 12, 10),
        ("gas_demand", "GWh/d (GCV)", 13.2, 10),
        ("gas_demand", "MWh/day", 12_000, 10),
        ("gas_demand", "kWh/h", 500_000, 10),
        ("gas_demand", "Nm³/h", 45_000, 10),
        ("gas_demand", "1000 Nm^3 / h", 45, 10),
        ("supply_cost", "EUR/MWh", 36, 0.5),
        ("supply_cost", "€/MWh gross", 36, 0.55),
        ("supply_cost", "$/MMBtu LHV", 10.55056, 0.5),
        ("supply_cost", "currency/Nm3", 0.4, 0.5),
        ("supply_cost_quadratic", "EUR/MWh/MW", 0.036, 0.025),  # 500 MW cost 9000 an hour, or 2.5 a second
        ("storage_capacity", "GWh", 1, 72_000),
        ("storage_capacity", "million Nm³", 1, 800_000),
        ("generator_fuel_rate", "MWh/MWh", 2, 0.04),
        ("pressure_max", "psig", 1000, 69.96082),
        ("pressure_min", "mbarg", 500, 1.51325),
        ("pressure_min", "bar(g)", 30, 31.01325),
    ],
)
def test_a_unit_in_python_and_in_netcdf(tmp_path, name, unit, value, expected):
    tables = power_tables(generator_node="b", generator_fuel_rate=0.05) | GAS
    tables["storage"] = STORE | {"storage_capacity": 1}
    assert one_pipe(**tables, **{f"{name} [{unit}]": value})[name].values == pytest.approx(expected)
    one_pipe(**tables).assign({name: ((), value, {"units": unit})}).to_netcdf(tmp_path / "case.nc")
    assert pgflex.load_case(tmp_path / "case.nc")[name].values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "unit", "value", "net"),
    [
        ("supply_cost", "$/MMBtu", 10.55056, 0.5),
        ("gas_demand", "dth/h", 3600, 1055.056 / 50),
        ("storage_capacity", "therm", 500, 1055.056),
        ("generator_fuel_rate", "MMBtu/MWh", 7.2, 0.002 * 1055.056 / 50),
    ],
)
def test_an_unmarked_unit_of_the_gross_trade_is_net_and_warns(tmp_path, name, unit, value, net):
    tables = power_tables(generator_node="b", generator_fuel_rate=0.05) | GAS
    tables["storage"] = STORE | {"storage_capacity": 1}
    stated = one_pipe(**tables).assign({name: ((), value, {"units": unit})})
    stated.to_netcdf(tmp_path / "case.nc")
    for read in (
        lambda: one_pipe(**tables, **{f"{name} [{unit}]": value}),
        lambda: pgflex.load_case(tmp_path / "case.nc"),
        lambda: pgflex.add(stated, bus={"bus": "c"}),
    ):
        with pytest.warns(pgflex.PgflexWarning, match=f"{name}.*gross.* HHV'"):
            assert read()[name].values == pytest.approx(net)


def test_a_unit_that_xarray_handed_on_is_named():
    case = one_pipe(**power_tables(demand=500), **GAS)
    demand = (0.02 * case.power_demand.sum("power_load")).assign_attrs(case.power_demand.attrs)

    def read(**values):
        return pgflex.with_profiles(case.assign(values)).gas_demand.item()

    with pytest.warns(
        pgflex.PgflexWarning, match="gas_demand is converted from MW.*'power demand'.*drop_attrs"
    ):
        assert read(gas_demand=demand) == pytest.approx(10 / 50)
    assert read(gas_demand=demand.drop_attrs()) == pytest.approx(10)
    assert read(gas_demand=demand.drop_attrs().assign_attrs(units="MW")) == pytest.approx(10 / 50)
    assert one_pipe(**GAS, **{"gas_demand [MW]": demand}).gas_demand.item() == pytest.approx(10 / 50)
    with pytest.raises(pgflex.CaseError, match="ramp_up.*'highest output'.*drop_attrs"):
        read(ramp_up=case.generation_max)


def test_an_empty_normal_density_counts_as_none():
    with pytest.warns(pgflex.PgflexWarning, match="neither gas_composition nor normal_density"):
        case = one_pipe(normal_density=np.nan, sound_speed=365, **{"gas_demand [Nm³/s]": 1})
    assert case.gas_demand.item() == pytest.approx(0.717, rel=0.03)  # methane, whose speed of sound this is


def test_plain_tables(tmp_path):
    case = pgflex.load_case(folder(tmp_path))
    assert case.heating_value == pytest.approx(50)
    assert case.gas_demand.values == pytest.approx(np.array([[10, 1, 10, 1], [20, 2, 10, 1]]))
    assert case.gas_shed_cost.values == pytest.approx([10, 10, 10, 10])  # a default is in the schema's unit
    found = [case[name].values[0] for name in ("supply_min", "supply_max", "supply_cost", "pressure_max")]
    assert found == pytest.approx([1, 100, 0.5, 69.96082])
    assert case.pipe_friction == pytest.approx(9.138**-2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"supplier": ("50,", "6000,")}, "supply_min is 6,000 MW, above supply_max"),
        ({"supplier": ("50,120", "50,x")}, "supply_max is 'x', which is not a number"),
        ({"supplier": ("[MW]", "[m3/h]")}, "unknown unit 'm3/h'.*Nm³/h"),
        ({"gas_load": ("720", "-720")}, "gas_shed_cost is -720 EUR/MWh, but it must be non-negative"),
        ({"gas_demand": ("10000", "")}, "'mill': gas_demand is missing at"),
        ({"node": ("a,500", "a,-2000")}, "pressure_min is -2,000 mbarg"),
        ({"case": ("11,", "0,")}, "heating_value is 0 kWh/Nm³ HHV"),
    ],
)
def test_an_error_quotes_the_file(tmp_path, change, message):
    with pytest.raises(pgflex.CaseError, match=message) as caught:
        pgflex.load_case(folder(tmp_path, **change))
    assert len(caught.value.problems) == 1


def test_headers_of_tables_and_profiles():
    loads = {"gas_load": ["a [1]", "b", "c"], "gas_load_node": "b", "gas_demand [MW]": [None, None, 100]}
    profile = hourly(**{"a [1]": [3.6], "b [Nm3/h]": [4500]})
    case = one_pipe(**GAS, gas_load=loads, **{"gas_demand [t/h]": profile})
    assert case.gas_demand.values[0] == pytest.approx([1, 1, 2])
    case = pgflex.with_profiles(case, gas_demand=hourly(**{"b [MW]": [250]}))
    assert case.gas_demand.values[0] == pytest.approx([1, 5, 2])
    with pytest.raises(pgflex.CaseError, match="'m3/h' is not known.*Nm³/h"):
        one_pipe(**{"gas_demand [m3/h]": 5})


def test_the_gas_of_the_composition_converts():
    """Methane has 0.7175 kg/Nm³, and 11.06 kWh/Nm³ by its higher heating value."""
    gas = {"gas_composition": "CH4", "gas_temperature [°C]": 10}
    by_volume = one_pipe(**gas, **{"gas_demand [Nm³/h]": 3600})
    by_energy = one_pipe(**gas, **{"gas_demand [kW HHV]": 3600 * 11.06})
    assert [by_volume.gas_demand.item(), by_energy.gas_demand.item()] == pytest.approx([0.7175] * 2, rel=1e-3)
    assert by_volume.gas_temperature == pytest.approx(283.15)


def test_a_volume_of_an_unknown_gas_gets_a_warning():
    with pytest.warns(pgflex.PgflexWarning, match=r"taken to have 0\.7\d\d kg/Nm³"):
        one_pipe(**{"gas_demand [Nm³/h]": 3600})


def test_each_gas_of_a_family_converts_for_itself():
    gases = xr.DataArray([40.0, 50.0], coords={"quality": ["L", "H"]})
    case = one_pipe(heating_value=gases, **{"gas_demand [MW]": 400})
    assert case.gas_demand.squeeze().to_series().to_dict() == pytest.approx({"L": 10, "H": 8})
    with pytest.raises(pgflex.CaseError, match="supply_min is 22,000 MW, above"):
        one_pipe(heating_value=gases, **{"supply_min [MW]": 22_000})


def test_a_price_above_shedding_gets_a_warning():
    with pytest.warns(pgflex.PgflexWarning, match=r"supplier 's'.*30 currency/kg.*\[EUR/MWh\]"):
        one_pipe(supply_cost=hourly(s=[0.3, 30]))
    one_pipe(**{"supply_cost [EUR/MWh]": 30})
    interruptible = {"gas_load_node": "b", "gas_demand": 1, "gas_shed_cost": [0.05, 10]}
    pgflex.from_tables(**gas_tables("ab") | {"gas_load": pd.DataFrame(interruptible)})
