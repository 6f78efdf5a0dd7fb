"""GasModels' matgas files."""

import warnings
from math import pi, sqrt
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pgflex
from pgflex.io.matgas import is_matgas

DATA = Path(__file__).parents[2] / "tutorials/data"
RIDGE = (DATA / "ridge.m").read_text(encoding="utf-8")
HEAD = "function mgc = test\nmgc.units = 'si';\nmgc.sound_speed = 350;\n"
PAIR = f"""{HEAD}mgc.junction = [1 30e5 70e5 50e5 1 1; 2 10e5 70e5 50e5 0 1];
mgc.receipt = [1 1 0 100 0 1 1 0.3];
mgc.delivery = [1 2 0 60 60 0 1];
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "net.m").write_text(text, encoding="utf-8")
        return pgflex.load_case(tmp_path / "net.m", **options)

    return load


@pytest.fixture
def load_noting(load):
    def load_noting(text, note):
        with pytest.warns(pgflex.PgflexWarning, match=note):
            case = load(text)
        assert note in case.attrs["not_modelled"]
        return case

    return load_noting


def compressor(low=-200, high=200, directionality=0, power=1e12):
    return f"mgc.compressor = [1 1 2 1 1.4 {power} {low} {high} 0 70e5 0 70e5 1 0 {directionality}];\n"


def test_case_6_supplies_what_gasmodels_does(shared):
    with pytest.warns(pgflex.PgflexWarning, match="power limits that the file's own demand cannot reach"):
        case = pgflex.load_case(shared / "data/matgas/case-6-no-power-limits.m")
    assert pgflex.solve(case, "st", dx="whole").supply.item() == pytest.approx(123.682, abs=1e-3)


@pytest.mark.slow
def test_the_northeast_needs_its_stations_both_ways(shared):
    with pytest.warns(pgflex.PgflexWarning, match=r"mgc.ne_pipe, which are not built \(93\)"):
        case = pgflex.load_case(shared / "data/matgas/northeast-ne-1.0.m")
    assert case.gas_demand.sum() == pytest.approx(225, abs=0.5)
    assert pgflex.solve(case, "st", dx="whole").gas_shed.sum() < 1e-4
    # Some firm receipts then have no way out.
    one_way = case.assign(compressor_mode="active", control_valve_mode="active", supply_min=0)
    assert pgflex.solve(one_way, "st", dx="whole").gas_shed.sum() == pytest.approx(34, abs=0.5)


@pytest.mark.slow
def test_the_works_buys_what_the_pipe_can_carry():
    result = pgflex.solve(pgflex.load_case(DATA / "ridge.m"), "st", dx="whole")
    most = pi / 4 * 0.5**2 * sqrt((65e5**2 - 30e5**2) * 0.5 / (0.011 * 80_000 * 360**2))
    assert result.supply.item() == pytest.approx(most, rel=1e-5)
    assert result.gas_shed.values[0] == pytest.approx([0, 120 - most], abs=1e-3)


# One network three times. At 300 K and a specific gravity of 0.6, an MMSCFD is 0.231348 kg/s.
SYSTEMS = {
    "si": """mgc.units = 'si';
mgc.junction = [1 3447378.6 6894757.3 5515805.8 1 1
2 3447378.6 6894757.3 0 0 1; 3 3447378.6 6894757.3 0 0 1];
mgc.pipe = [1 2 3 0.6096 80467.2 0.01 3447378.6 6894757.3 1];
mgc.compressor = [1 1 2 1 1.2 745700 0 92.5393 0 6894757.3 0 6205281.6 1 0 1];
mgc.receipt = [1 1 0 115.6741 0 1 1 0.432249];
mgc.delivery = [1 2 0 0 11.56741 0 1];
mgc.transfer = [1 3 -23.1348 46.2696 0 1 1 0.864498 1.296747];
mgc.storage = [1 3 0.3 1000 0.01 0 199885 599655 0.5 1 2 1 0 2.31348 0 4.62696];""",
    "usc": """mgc.units = 'usc';
mgc.junction = [1 500 1000 800 1 1; 2 500 1000 0 0 1; 3 500 1000 0 0 1];
mgc.pipe = [1 2 3 24 50 0.01 500 1000 1];
mgc.compressor = [1 1 2 1 1.2 1000 0 400 0 1000 0 900 1 0 1];
mgc.receipt = [1 1 0 500 0 1 1 0.1];
mgc.delivery = [1 2 0 0 50 0 1];
mgc.transfer = [1 3 -100 200 0 1 1 0.2 0.3];
mgc.storage = [1 3 12 0.6 0.01 0 10 30 0.5 1 2 1 0 10 0 20];""",
    "per unit": """mgc.units = 'si'; mgc.is_per_unit = 1;
mgc.base_pressure = 6894757.3; mgc.base_length = 3500; mgc.base_flow = 100;
mgc.junction = [1 0.5 1 0.8 1 1; 2 0.5 1 0 0 1; 3 0.5 1 0 0 1];
mgc.pipe = [1 2 3 0.6096 22.99063 0.01 0.5 1 1];
mgc.compressor = [1 1 2 1 1.2 7457 0 0.925393 0 1 0 0.9 1 0 1];
mgc.receipt = [1 1 0 1.156741 0 1 1 43.2249];
mgc.delivery = [1 2 0 0 0.1156741 0 1];
mgc.transfer = [1 3 -0.231348 0.462696 0 1 1 86.4498 129.6747];
mgc.storage = [1 3 0.3 0.3 0.01 0 199.885 599.655 0.5 1 2 1 0 0.0231348 0 0.0462696];""",
}


@pytest.mark.filterwarnings("ignore:.*not modelled")
def test_three_systems_of_units_give_one_case(load):
    si, *others = (
        load(f"mgc.temperature = 300; mgc.sound_speed = 350;\n{text}") for text in SYSTEMS.values()
    )
    for other in others:
        xr.testing.assert_allclose(si, other, rtol=1e-5)
    assert si.pressure_max.values == pytest.approx([68.947573, 62.052816, 68.947573])
    assert si.pressure_fixed.values[0] == pytest.approx(55.158058)
    assert (si.pipe_length.item(), si.compressor_power_max.item()) == pytest.approx((80.4672, 0.7457))
    assert (si.storage_capacity.item(), si.storage_initial.item()) == pytest.approx((399_770, 99_942.5))


def test_a_power_limit_follows_the_law_of_gasmodels(load_noting):
    text = PAIR.replace("2 10e5", "2 60e5") + compressor(low=0, power=1e6)
    result = pgflex.solve(load_noting(text, "a compressor with a power limit burns gas"), "st")
    work = 286.76 / 0.6 * 288.706 * 1.4 / 0.4 * (1.2 ** (0.4 / 1.4) - 1)
    assert result.compressor_flow.item() == pytest.approx(1e6 / work, rel=1e-5)


def test_an_efficiency_keeps_every_power_limit(load):
    case = load(PAIR + compressor(power=9e7), compressor_efficiency=0.8)
    assert (case.compressor_efficiency.item(), case.compressor_power_max.item()) == (0.8, pytest.approx(90))


@pytest.mark.filterwarnings("ignore:.*direction of the bypass")
@pytest.mark.parametrize(
    ("directionality", "direction", "low", "mode"),
    [
        (0, 0, -200, "active|reverse"),
        (0, 0, 0, "active"),
        (0, -1, -200, "reverse"),
        (1, 0, -200, "active"),
        (1, -1, -200, "closed"),
        (2, 0, -200, "active|bypass"),
        (2, 1, -200, "active"),
        (2, -1, -200, "bypass"),
    ],
)
def test_directions_of_a_compressor(load, directionality, direction, low, mode):
    extension = f"%column_names% flow_direction\nmgc.compressor_data = [\n{direction}\n];"
    assert load(PAIR + compressor(low, 200, directionality) + extension).compressor_mode.item() == mode


def test_other_links(load):
    case = load(
        f"""{PAIR}mgc.regulator = [1 1 2 0 1 -200 200 1; 2 1 2 0 1 0 50 1; 3 1 2 0.5 0.8 0 50 1];
        mgc.valve = [1 1 2 1; 2 1 2 0];
        mgc.short_pipe = [1 1 2 1 1; 2 2 1 1 0];
        mgc.loss_resistor = [1 1 2 2e5 1 1];"""
    )
    assert case.control_valve_mode.to_series().to_dict() == {
        "short_pipe 2": "active",
        "loss_resistor 1": "active|reverse",
        "1": "active|closed|bypass",
        "2": "active|closed",
    }
    assert case.control_valve_drop_min.values == pytest.approx([0, 2, 0, 0])
    assert case.control_valve_drop_max.values == pytest.approx([0, 2, np.inf, np.inf])
    regulator = case.sel(compressor="regulator 3")
    assert (regulator.ratio_min, regulator.ratio_max, regulator.compressor_flow_max) == (0.5, 0.8, 50)
    assert (case.valve_switchable.values.tolist(), case.short_pipe.values.tolist()) == ([True], ["1"])


def test_what_is_dispatchable(load):
    case = load(
        f"""{HEAD}mgc.junction = [1 30e5 70e5 50e5 0 1];
        mgc.receipt = [1 1 2 9 5 1 1 0.2; 2 1 2 9 5 0 1 0.1];
        mgc.delivery = [1 1 2 9 5 1 1 4; 2 1 2 9 5 0 1 4];
        mgc.transfer = [1 1 -3 7 0 1 1 1 2; 2 1 -6 -4 0 1 1 1 3; 3 1 0 0 -8 0 1 1 1];"""
    )
    assert case[["supply_min", "supply_max", "supply_cost"]].to_pandas().T.to_dict("list") == {
        "receipt 1": [2, 9, 0.2],
        "receipt 2": [5, 5, 0.1],
        "transfer 1": [0, 3, 2],
        "transfer 2": [4, 6, 3],
        "transfer 3": [8, 8, 1],
    }
    loads = case[["gas_demand", "gas_shed_cost"]].isel(time=0, drop=True).to_pandas().T.to_dict("list")
    assert loads == {
        "delivery 1": [2, 40],
        "delivery 1 optional": [7, 4],
        "delivery 2": [5, 40],
        "transfer 1": [7, 1],
    }


def test_named_columns_and_heights(load_noting):
    text = (
        f"{HEAD}%column_names% id, elevation, p_max, p_min\nmgc.junction = [1, 0, 7e6, 0; 2, 90, 6e6, 2e6];"
    )
    case = load_noting(text, "heights, unless you pass gravity=True")
    assert case[["node_elevation", "pressure_min"]].to_array().values.tolist() == [[0, 90], [1, 20]]


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("mgc.pipe = [1 1 2 0.5 1e4 0.01 0 70e5 1 0];", "directions and flow limits in mgc.pipe"),
        ("mgc.resistor = [1 1 2 5 0.5 1];", "the standard density in resistors"),
        ("mgc.economic_weighting = 0.9;", "mgc.economic_weighting"),
        ("mgc.heater = [1 2 3];", "mgc.heater"),
        ("%column_names% priority\nmgc.delivery_data = [3];", "the column priority of mgc.delivery"),
        ("mgc.transfer = [1 2 -5 5 0 1 1 3 2];", "offers below the same transfer's bid"),
        ("mgc.transfer = [1 2 0 5 0 1 1];", "without a bid"),
        (compressor(low=-10), "flow limits in mgc.compressor"),
        ("% id status fr_junction to_junction\nmgc.valve = [7 1 1 2];", "the usual order of mgc.valve"),
        ("mgc.junction = [1 30e5 70e5 50e5 1 1; 2 10e5 70e5 50e5 0 0];", "junctions that are out of service"),
    ],
)
def test_what_is_left_out_is_named(load_noting, more, note):
    load_noting(PAIR + more, note)


def test_the_speed_of_sound_is_that_of_an_ideal_gas_unless_stated(load_noting):
    text = PAIR.replace("sound_speed = 350", "compressibility_factor = 0.8")
    assert load_noting(text, "mgc.compressibility_factor").sound_speed == pytest.approx(371.6643, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mgc.units = 'si';", "", "mgc.units is missing"),
        ("'si';\nmgc.is_per_unit = 0", "'usc';\nmgc.is_per_unit = 1", "per unit and in US units"),
        ("is_per_unit = 0", "is_per_unit = 1", "mgc.base_pressure is missing"),
        ("= 360;", "= 360 * 2;", "line 9.*never runs them"),
        ("= 360;", "= 360; disp('hello');", "never runs them"),
        ("= 360;", "= 360; mgc.pipe(:, 5) = 1;", "never runs them"),
        ("= 288.15", "= 288,15", "a comma in it"),
        ("0.011", "0,011", "a comma in it"),
        ("80000", "80 - 1", "no number"),
        ("80000", "'long'", "row 1: length is 'long'"),
        ("80000", "NaN", "length is nan"),
        ("80000", "-80000", "pipe '1': pipe_length"),
        ("1  'works'", "1", "line 15: this row of mgc.junction has 6 values"),
        ("2  3  0  80", "1  3  0  80", "the id 1 twice"),
        ("2  3  0  80", "2  9  0  80", "junction 9, which mgc.junction lacks"),
        ("2  3  0  80", "2  3  90  80", "withdrawal_min is above withdrawal_max"),
        ("1  1  0.5\n];", "1  1  0.5\n", "ends inside mgc.delivery"),
        ("1  1  0.3", "2  1  0.3", "is_dispatchable is 2. Give 0 or 1"),
        ("mgc.receipt", "mgc.producer", "early form of matgas"),
    ],
)
def test_a_fault_is_named(load, old, new, message):
    assert old in RIDGE
    with pytest.raises(pgflex.CaseError, match=message):
        load(RIDGE.replace(old, new))


def test_telling_matgas_from_other_files(tmp_path):
    (tmp_path / "wide.m").write_text(RIDGE, encoding="utf-16")
    (tmp_path / "remark.m").write_text("function mpc = x\n% not mgc.junction\n", encoding="utf-8")
    assert is_matgas(DATA / "ridge.m") and is_matgas(tmp_path / "wide.m")
    assert not any(map(is_matgas, [DATA / "valley.m", tmp_path / "remark.m", tmp_path / "none.m", tmp_path]))
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_equal(pgflex.load_case(tmp_path / "wide.m"), pgflex.load_case(DATA / "ridge.m"))


def test_a_firm_delivery_comes_before_any_bid(load):
    case = load(
        f"""{HEAD}mgc.junction = [1 4e6 5e6 5e6 1 1; 2 4e6 5e6 5e6 0 1; 3 4e6 5e6 5e6 0 1];
        mgc.pipe = [1 1 2 0.8 10000 0.01 4e6 5e6 1; 2 2 3 0.2 50000 0.01 4e6 5e6 1];
        mgc.receipt = [1 1 0 500 0 1 1 0.3];
        mgc.delivery = [1 3 0 5 5 0 1 0; 2 2 0 300 0 1 1 1];"""
    )
    main, spur = (0.01 * km * 1e3 * 350**2 / (d * (pi * d**2 / 4) ** 2) for km, d in ((10, 0.8), (50, 0.2)))
    served = (case.gas_demand - pgflex.solve(case, "st").gas_shed).values[0]
    assert served == pytest.approx([5, sqrt((9e12 - spur * 5**2) / main) - 5], rel=1e-4)
    # Where the pipes cannot carry all of it, it gets what they can.
    result = pgflex.solve(case.assign(gas_demand=10 * case.gas_demand), "st")
    assert 50 - result.gas_shed[0, 0].item() == pytest.approx(sqrt(9e12 / (main + spur)), rel=1e-3)


def test_a_lowest_pressure_of_zero_and_an_assumed_gas_are_named(load_noting):
    text = PAIR.replace("2 10e5 70e5", "2 0 1.5e5")
    assert load_noting(text, "lowest pressures of 0").pressure_min.values == pytest.approx([30, 0.75])
    load_noting(PAIR.replace("sound_speed = 350", "temperature = 280"), "default molar mass")
