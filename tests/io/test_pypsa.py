"""PyPSA's files, without PyPSA. These are written by hand in its layout."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pgflex
from pgflex.io.pypsa import is_pypsa

HILLS = Path(__file__).parents[2] / "tutorials/data/hills.nc"
NETWORK = {
    "snapshots": {"snapshot": pd.date_range("2030-01-01", periods=2, freq="h"), "objective": 1, "stores": 1},
    "buses": {"i": ["a", "b"], "v_nom": 100},
    "lines": {"i": ["l"], "bus0": "a", "bus1": "b", "x": 10, "s_nom": 60},
    "links": {"i": ["k"], "bus0": "a", "bus1": "b", "p_nom": 10},
    "loads": {"i": ["d"], "bus": "b", "p_set": 100},
    "generators": {"i": ["cheap", "dear"], "bus": ["a", "b"], "p_nom": 200, "marginal_cost": [10, 50]},
    "storage_units": {"i": ["s"], "bus": "b"},
}


@pytest.fixture
def read(tmp_path):
    """The network above with some changes. A list of lists is a series."""

    def read(version="1.4.0", **changes):
        dataset = xr.Dataset(attrs={"network_pypsa_version": version})
        for name in NETWORK | changes:
            columns = NETWORK.get(name, {}) | changes.get(name, {})
            labels = columns.pop("i", range(2))
            dim = name if name == "snapshots" else f"{name}_i"
            dataset.coords[dim] = list(labels)
            for key, value in columns.items():
                if np.ndim(value) == 2:
                    series = f"{name}_t_{key}"
                    dataset.coords[f"{series}_i"] = labels[: len(value[0])]
                    dataset[series] = ("snapshots", f"{series}_i"), value
                else:
                    dataset[f"{name}_{key}"] = dim, np.broadcast_to(value, len(labels))
        dataset.to_netcdf(tmp_path / "network.nc")
        return pgflex.load_case(tmp_path / "network.nc")

    return read


def test_a_file_is_solved_as_by_hand(read):
    store = {"i": ["s"], "bus": "b", "e_nom": np.inf, "e_initial": 20}
    case = read(stores=store, lines={"type": "Al/St 240/40 4-bundle 380.0", "length": 50})
    assert case.line_reactance.item() == pytest.approx(0.246 * 50 / (100**2 / 100))
    assert list(case["battery"].values) == ["s", "store s"] and case.name == "network"
    assert pgflex.solve(case).cost.item() == pytest.approx(140 * 10 + 40 * 50, rel=1e-6)


def test_what_is_not_modelled_is_named(read):
    plants = {"e_sum_max": [5, np.inf], "ramp_limit_up": 0.1, "committable": True, "p_min_pu": [0, -1]}
    plants |= {"start_up_cost": [[1], [2]], "p_set": 5, "p_nom": [200, np.inf]}
    with pytest.warns(pgflex.PgflexWarning) as caught:
        case = read(
            "0.28.0",
            generators=plants,
            links={"bus2": "a", "efficiency": 3},
            storage_units={"p_store_set": 1, "state_of_charge_set": 5},
            buses={"carrier": "heat"},
            snapshots={"objective": [1, 9]},
            processes={"i": ["p"]},
            global_constraints={"i": ["c"]},
        )
    for named in (
        "e_sum_max of generators 'cheap'",
        "unless solved with ramps=True, the ramp limits of generators 'cheap'",
        "ramp_limit_start_up of generators 'cheap'",
        "commitment with negative output of generators 'dear'",
        "the change over time in start_up_cost of generators 'cheap'",
        "p_set of generators 'cheap', 'dear'",
        "power beyond 1,000,000 MW of generators 'dear'",
        "bus2 of links 'k'",
        "an efficiency above 1 of links 'k'",
        "p_store_set of storage_units 's'",
        "a set level above the capacity of storage_units 's'",
        "the carrier heat of buses 'a', 'b'",
        "weighting 'objective' (each step lasts and counts 1h)",
        "the global constraint 'c' on primary_energy",
        "all of processes 'p'",
    ):
        assert named in case.not_modelled and named in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("more", "capacity", "said"), [({}, 60, "given"), ({"s_nom_opt": 90}, 90, "_opt")])
def test_the_optimised_capacity_is_taken_if_there_is_one(read, more, capacity, said):
    with pytest.warns(pgflex.PgflexWarning, match=f"investment of lines 'l'.*{said}"):
        assert read(lines={"s_nom_extendable": True} | more).line_capacity.item() == capacity


def test_a_link_with_losses_has_them_both_ways(read):
    with pytest.warns(pgflex.PgflexWarning, match="backward flow of links 'k'"):
        case = read(links={"bus0": "b", "bus1": "a", "p_min_pu": -1, "efficiency": 0.8})
    assert pgflex.solve(case).cost.item() == pytest.approx(2 * (70 * 10 + 32 * 50), rel=1e-6)


def test_only_what_follows_the_weather_is_a_variable_plant(read):
    carriers = ["offwind-ac", "PV", "ror", "wave", "OCGT", "nuclear"]
    plants = {"i": carriers, "bus": "a", "carrier": carriers, "marginal_cost": [1, 1, 1, 0, 0, 8]}
    case = read(generators=plants | {"p_max_pu": [[0.5] * 6, [1] * 6]})
    assert list(case.wind_farm_kind.values) == ["wind", "solar", "hydro", "other"]
    assert list(case["generator"].values) == ["OCGT", "nuclear"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lines": {"type": "rope"}}, "lines 'l': the type is not known"),
        ({"lines": {"bus1": "c"}}, "lines 'l': bus1 is no bus"),
        ({"loads": {"p_set": [[1], [np.nan]]}}, "loads 'd': p_set is missing"),
        ({"generators": {"p_nom": "big"}}, "p_nom is not all numbers"),
        ({"snapshots": {"period": 2030}}, "investment periods"),
        ({"snapshots": {"objective": [1, 2], "stores": [1, 2], "snapshot": [0, 1]}}, "equal steps"),
    ],
)
def test_bad_input_is_named(read, changes, message):
    with pytest.raises(pgflex.CaseError, match=message):
        read(**changes)


def test_other_things_are_not_taken_for_a_network(tmp_path, small):
    pgflex.save_case(small, tmp_path / "case.nc")
    (tmp_path / "cut.nc").write_bytes(HILLS.read_bytes()[:5000])
    assert is_pypsa(HILLS) and not any(map(is_pypsa, [*tmp_path.iterdir(), tmp_path, tmp_path / "none.nc"]))
    for given, message in (
        (tmp_path / "case.nc", "load_case"),
        (tmp_path / "cut.nc", "not a complete"),
        (small, "not Dataset"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.from_pypsa(given)


def test_an_imported_case_is_saved_as_tables(tmp_path):
    case = pgflex.from_pypsa(HILLS)
    pgflex.save_case(case, tmp_path / "hills")
    xr.testing.assert_allclose(pgflex.load_case(tmp_path / "hills"), case)


RING = {"i": ["ab", "bc", "ac"], "bus0": list("aba"), "bus1": list("bcc"), "s_nom": [200, 200, 50]}


# Of the cheap power, line ac takes 2/3 by the reactances, and 1/3 by the resistances. PyPSA 1.4 agrees.
@pytest.mark.filterwarnings("ignore:.*mix of carriers")
@pytest.mark.parametrize(("carriers", "cheap"), [("", 150), (["", "AC", "AC"], 150), (["AC", "", ""], 75)])
def test_the_first_bus_of_an_island_decides_how_power_divides(read, carriers, cheap):
    case = read(
        buses={"i": list("abc"), "carrier": carriers},
        lines=RING | {"r": [1, 1, 4]},
        links={"p_nom": 0},
        loads={"bus": "c", "p_set": 200},
        generators={"bus": ["a", "c"]},
    )
    assert pgflex.solve(case).generation.values[0] == pytest.approx([cheap, 200 - cheap], abs=1e-3)


def test_a_reactance_that_does_not_count_is_named(read):
    transformers = {"i": ["t"], "bus0": "a", "bus1": "b", "x": 0.1, "r": 0.02, "s_nom": 50}
    with pytest.warns(pgflex.PgflexWarning, match="the reactance of lines 'l' .*carrier is not 'AC'"):
        case = read(buses={"carrier": "electricity"}, transformers=transformers)
    assert case.line_reactance.values == pytest.approx([0, 0.02 * 100 / 50])


def test_carriers_are_kept_through_coupling_and_files(read, tmp_path):
    case = read(generators={"carrier": ["onwind", "CCGT"]})
    plants = {"generator": ["dear"], "node": ["town"], "efficiency": [0.5]}
    with pytest.warns(pgflex.PgflexWarning):
        case = pgflex.couple(pgflex.load_case(HILLS.with_name("valley.net")), case, plants)
    for name in ("case.nc", "tables"):
        pgflex.save_case(case, tmp_path / name)
        again = pgflex.load_case(tmp_path / name)
        assert (again.generator_carrier.item(), again.wind_farm_carrier.item()) == ("CCGT", "onwind")


def test_series_of_an_object_go_by_their_dates():
    times = NETWORK["snapshots"]["snapshot"]
    network = SimpleNamespace(
        name="", pypsa_version="1.4.0", snapshots=times, all_components=["buses", "loads"]
    )
    network.components = {kind: {"list_name": kind} for kind in network.all_components}
    network.snapshot_weightings = pd.DataFrame({"objective": 1.0}, times)
    network.buses, network.loads = pd.DataFrame(index=["a"]), pd.DataFrame({"bus": "a"}, ["d"])
    network.loads_t = {"p_set": pd.DataFrame({"d": [2.0, 1.0]}, times[::-1])}
    assert pgflex.from_pypsa(network).power_demand.values.ravel().tolist() == [1, 2]
    network.loads_t = {"p_set": pd.DataFrame({"d": [2.0, 1.0]})}
    with pytest.raises(pgflex.CaseError, match="p_set lacks or repeats a snapshot"):
        pgflex.from_pypsa(network)


FOLDER = {
    "snapshots": ",snapshot,objective\n0,2030-01-01 00:00:00,1\n1,2030-01-01 01:00:00,1\n",
    "buses": "name,v_nom,carrier\n007,220.0,\nNA,220.0,\n",
    "lines": "name,bus0,bus1,x,s_nom\nl,007,NA,10.0,120.5\n",
    "generators": "name,bus,p_nom,marginal_cost,p_max_pu,active\n"
    "cheap,007,500,10,1,True\ndear,NA,500,50,0.9,True\nold,NA,500,1,1,False\n",
    "loads": "name,bus\nd,NA\n",
    "loads-p_set": ",d\n0,100.0\n1,150.0\n",
}


def folder(path, change=str, **files):
    for name, text in (FOLDER | files).items():
        (path / f"{name}.csv").write_text(change(text))
    return path


@pytest.mark.parametrize("change", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_a_folder_of_csv_files_is_solved_as_by_hand(tmp_path, change):
    case = pgflex.load_case(folder(tmp_path, change))
    assert case.identical(pgflex.from_pypsa(tmp_path)) and case.time[0] == pd.Timestamp("2030-01-01")
    assert pgflex.solve(case).cost.item() == pytest.approx(220.5 * 10 + 29.5 * 50, rel=1e-6)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"loads-p_set": ",d\n0,100\n"}, "one row for each snapshot"),
        ({"loads-p_set": ",d\n1,100\n0,150\n"}, "in the order of snapshots.csv"),
        ({"loads-p_set": ",d\n0,100\n1,much\n"}, "p_set is not all numbers"),
        ({"loads": "name,bus\nd,NA,5\n"}, "does not fit the header"),
        (
            {"buses": "name,v_nom\n007,220\nNA,220\nTotal,440\n"},
            "buses.csv: the last row seems to hold totals",
        ),
        ({"buses": "name,v_nom\n007,220\nNA,220\nTotal,\n"}, "buses.csv: the last row seems to hold totals"),
        ({"loads": "bus,name\nNA,d\n"}, "the labels first"),
        ({"loads": "Loads,\nname,bus\nd,NA\n"}, "one header row"),
        ({"loads-p_set": "d,\n100,0\n150,1\n"}, "names each column once"),
        ({"snapshots": ",snapshot,objective\n0,0,one\n1,1,1\n"}, "snapshots.csv"),
        ({"snapshots": ",period,timestep\n0,2030,0\n1,2040,0\n"}, "investment periods"),
    ],
)
def test_a_fault_in_a_folder_is_named(tmp_path, files, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.load_case(folder(tmp_path, **files))


def test_a_load_may_be_called_total(tmp_path):
    case = pgflex.load_case(folder(tmp_path, loads="name,bus\nd,NA\nTotal,007\n"))
    assert case.power_load.values.tolist() == ["d", "Total"]


@pytest.mark.parametrize("change", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_snapshots_may_be_date_serials(tmp_path, change):
    """Excel counts 2030-01-01 as day 47484."""
    case = pgflex.load_case(folder(tmp_path, change, snapshots=",snapshot\n0,47484.25\n1,47484.29167\n"))
    assert list(case.indexes["time"]) == [pd.Timestamp("2030-01-01 06:00"), pd.Timestamp("2030-01-01 07:00")]


def test_what_a_folder_has_in_vain_is_named(tmp_path):
    with pytest.warns(pgflex.PgflexWarning, match="the file store.csv.*'D' in loads-p_set.csv"):
        pgflex.load_case(folder(tmp_path, store="name\ns\n", **{"loads-p_set": ",D\n0,1\n1,1\n"}))


def test_an_empty_cell_takes_the_default_with_a_warning(tmp_path):
    plants = "name,Bus,P Nom,p_max_pu,marginal_cost [EUR]\ng,NA,200,,7\n"
    with pytest.warns(pgflex.PgflexWarning, match="the column 'marginal_cost.*the empty p_max_pu"):
        assert pgflex.load_case(folder(tmp_path, generators=plants)).generation_max.item() == 200
