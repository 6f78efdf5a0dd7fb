"""GasLib's archives, nominated entries and chosen states."""

import contextlib
import random
import re
import struct
import zipfile
from pathlib import Path

import pytest
from defusedxml import ElementTree

import pgflex
from pgflex.io import files

pytestmark = pytest.mark.filterwarnings("ignore:.*not modelled")
SAMPLES = Path(__file__).parents[2] / "tutorials" / "data"
NET, SCN = ((SAMPLES / f"valley.{suffix}").read_text() for suffix in ("net", "scn"))


def archive(folder, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder / "a.zip", "w", method) as file:
        for name, text in members.items():
            file.writestr(zipfile.ZipInfo(name), text, method)
    return folder / "a.zip"


def valley(folder, net=NET, scn=SCN, **options):
    return pgflex.load_case(archive(folder, {"v.net": net, "v.scn": scn}), **options)


def test_an_archive_is_its_files_and_is_not_extracted(tmp_path, monkeypatch):
    (inner := tmp_path / "inner").mkdir()
    monkeypatch.chdir(inner)
    members = {
        "../v.net": NET,
        "__MACOSX/._v.net": "junk",
        "days/v.SCN": SCN.encode("utf-8-sig"),
        "v.cs": "x",
    }
    plain = pgflex.load_case(SAMPLES / "valley.net", scenario=SAMPLES / "valley.scn")
    assert pgflex.load_case(archive(inner, members)).identical(plain.assign_attrs(name="a"))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "inner"]


def test_a_nomination_is_named_where_there_are_several(tmp_path):
    path = archive(tmp_path, {"v.net": NET, "a/cold.scn": SCN, "a/warm.scn": SCN.replace('"90"', '"45"')})
    for scenario, demand in (("warm.scn", 40), ("a/cold.scn", 50), (SAMPLES / "valley.scn", 50)):
        assert pgflex.load_case(path, scenario=scenario).gas_demand.sum() == pytest.approx(demand)
    for scenario, message in ((None, "2 nominations. Name one"), ("hot.scn", "no file hot.scn")):
        with pytest.raises(pgflex.CaseError, match=f"{message}.*'a/cold.scn'"):
            pgflex.load_case(path, scenario=scenario)


def test_a_published_archive(shared):
    case = pgflex.load_case(
        shared / "data/gaslib/GasLib-Integration.zip", entries="exact", choose_states=True
    )
    assert case.supply_min.values * 3.6 / 0.785 == pytest.approx([15_000, 10_000, 10_000, 5_000])
    assert case.compressor_mode.item() == "active|closed|bypass"
    assert case.control_valve_mode.item() == "active|closed"
    assert case.valve_switchable.item()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"grid/buses.csv": "name", "a.txt": "x", "b.txt": "x"},
            "archive of CSV tables, such as 'grid/buses.csv'",
        ),
        ({"case9.m": "x"}, "archive of MATPOWER or matgas files"),
        ({"xl/workbook.xml": "x"}, "a workbook"),
        ({}, "an empty archive"),
        ({"a.net": NET, "b.net": NET}, "2 networks"),
        ({"a.net": SCN}, "a.net in .*a.zip holds a 'boundaryValue'"),
        ({"a.net": NET.replace("UTF-8", "none")}, "cannot be read as text"),
        ({"a.net": NET.replace("<network ", '<!DOCTYPE n [<!ENTITY a "b">]><network ')}, "entities"),
    ],
)
def test_other_archives_are_named(tmp_path, members, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.load_case(archive(tmp_path, members))


def test_what_an_archive_unpacks_to_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    path = archive(tmp_path, {"v.net": NET + " " * 2**21})
    with pytest.raises(pgflex.CaseError, match="unpacks to 2 MiB, and the limit is 1"):
        pgflex.load_case(path)
    path.write_bytes(path.read_bytes().replace(*(struct.pack("<I", n) for n in (len(NET) + 2**21, len(NET)))))
    with pytest.raises(pgflex.CaseError, match="is damaged"):
        pgflex.load_case(path)
    with pytest.raises(pgflex.CaseError, match="another method than deflate"):
        pgflex.load_case(archive(tmp_path, {"v.net": NET}, zipfile.ZIP_BZIP2))


@pytest.mark.parametrize("rounds", [15, pytest.param(300, marks=pytest.mark.slow)])
def test_damaged_archives_give_a_case_or_a_case_error(tmp_path, rounds):
    path, rng = archive(tmp_path, {"v.net": NET, "v.scn": SCN}), random.Random(rounds)
    whole = path.read_bytes()
    for _ in range(rounds):
        data = bytearray(whole)
        for _ in range(3):  # mostly in the directory, which is at the end
            data[-rng.randrange(1, rng.choice([130, 130, len(data)]))] = rng.randrange(256)
        path.write_bytes(data)
        with contextlib.suppress(pgflex.CaseError):
            assert pgflex.load_case(path).pipe_length.values.tolist() == [70, 95, 45]


@pytest.mark.parametrize(
    ("entries", "limits", "is_named"),
    [("free", [0, 80], True), ("at_most", [0, 50], True), ("exact", [40, 50], False)],
)
def test_entries(tmp_path, entries, limits, is_named):
    flows = '"lower" value="180"/><flow bound="upper" value="225"'
    scn = SCN.replace('"both" unit="1000m_cube_per_hour" value="225"', flows)
    with pytest.warns(pgflex.PgflexWarning, match="compressor maps") as caught:
        case = valley(tmp_path, scn=scn, entries=entries)
    assert [case.supply_min.item(), case.supply_max.item()] == pytest.approx(limits)
    assert case.attrs["not_modelled"] in str(caught[0].message)
    assert ("nominated entry flows" in case.attrs["not_modelled"]) == is_named


def test_bad_options(tmp_path):
    for options, message in (
        ({"entries": True}, "Unknown entries"),
        ({"entries": "exact"}, "there is no nomination"),
        ({"choose_states": "no"}, "Give True or False"),
        ({"scenario": 5}, "scenario is 5"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.load_case(SAMPLES / "valley.net", **options)
    with pytest.raises(pgflex.CaseError, match="above its flowMax"):
        valley(tmp_path, scn=SCN.replace('"225"', '"400"'), entries="exact")


def test_nothing_is_dropped_in_silence(tmp_path):
    net = NET.replace('<pressureOutMax unit="bar" value="68"/>', '<pressureSet unit="bar" value="60"/>')
    net = net.replace('hour" value="0"', 'hour" value="10"')
    scn = SCN.replace('"entry" id="border"', '"exit" id="border"').replace(
        '"exit" id="mill"', '"entry" id="station"'
    )
    case = valley(
        tmp_path, net, scn.replace("</scenario>", '<valve id="v"><open value="0"/></valve></scenario>')
    )
    assert case.gas_demand.sel(gas_load=["border", "station"]).values[0] == pytest.approx([50, -20])
    for note in (
        "pressureSet of compressorStation",
        "lowest flows of sources",
        "open in the scenario",
        "heights",
    ):
        assert note in case.attrs["not_modelled"]


@pytest.mark.slow
def test_a_chosen_valve_closes_so_that_the_station_can_work(tmp_path):
    # Open, the valve holds the station's outlet at the border's 55 bar, which is too little for the town.
    valves = '<valve id="round" from="border" to="station"/><valve id="shut" from="mill" to="town"/>'
    net, scn = NET.replace("<compressorSt", valves + "<compressorSt"), SCN.replace('"39"', '"54"')
    options = {"closed_valves": "shut", "entries": "at_most"}
    assert pgflex.solve(valley(tmp_path, net, scn, **options), "st").gas_shed.sum() > 40
    result = pgflex.solve(valley(tmp_path, net, scn, choose_states=True, **options), "st")
    assert result.valve_switchable.values.tolist() == [True, False]
    assert (result.valve_open.any(), result.compressor_state.item()) == (False, "active")
    assert result.gas_shed.sum() < 1e-3


def test_gaslib_582_serves_its_nominated_entries(shared):
    folder = shared / "data/gaslib/GasLib-582"
    scenario = folder / "nomination_cold_5.scn"
    nominated = {
        node.get("id"): float(node.find("{*}flow").get("value")) * 0.82 / 3.6
        for node in ElementTree.parse(scenario).findall(".//{*}node[@type='entry']")
    }
    case = pgflex.load_case(folder / "GasLib-582-v2.net", scenario=scenario, entries="exact", ratio_max=1.75)
    result = pgflex.solve(case, "st")
    assert result.supply.isel(time=0).to_series().to_dict() == pytest.approx(nominated, abs=1e-3)
    assert result.gas_shed.sum() < 1e-3
    assert result.pgflex.check()["ok"].all()
    assert case.heating_value < 50.0  # pure methane's, and this gas has nitrogen


def test_a_folder_is_read_like_an_archive(tmp_path):
    (tmp_path / "days").mkdir()
    for name, text in {"v.net": NET, "days/cold.scn": SCN, "plants.csv": "generator,node"}.items():
        (tmp_path / name).write_text(text)
    assert pgflex.load_case(tmp_path, entries="exact").supply_min.item() == pytest.approx(50)
    (tmp_path / "warm.scn").write_text(SCN.replace('"90"', '"45"'))
    assert pgflex.load_case(tmp_path, scenario="warm.scn").gas_demand.sum() == pytest.approx(40)
    with pytest.raises(pgflex.CaseError, match="2 nominations"):
        pgflex.load_case(tmp_path)
    (tmp_path / "w.net").write_text(NET)
    with pytest.raises(pgflex.CaseError, match="2 networks"):
        pgflex.load_case(tmp_path)


def test_tables_beside_a_network_stay_the_case(tmp_path, small):
    pgflex.save_case(small, tmp_path / "case")
    (tmp_path / "case/v.net").write_text(NET)
    assert pgflex.load_case(tmp_path / "case").sizes["bus"] == 4


def nominated(*nodes):
    return f"<boundaryValue><scenario>{''.join(nodes)}</scenario></boundaryValue>"


def test_a_nomination_by_power_counts_the_gross_heating_value(tmp_path):
    gross = float(ElementTree.fromstring(NET).find(".//{*}calorificValue").get("value"))
    entry = '<node type="entry" id="border"><power bound="upper" unit="kW" value="2e6"/></node>'
    town = '<node id="town"><power bound="both" unit="MW" value="1000"/></node>'
    case = valley(tmp_path, scn=nominated(entry, town), entries="at_most")
    assert case.gas_demand.sel(gas_load="town").item() == pytest.approx(1000 / gross * 0.8)
    assert case.supply_max.item() == pytest.approx(2000 / gross * 0.8)
    assert "sinks without a nominated flow" in case.not_modelled


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ('<node type="Exit" id="town"><flow value="1"/></node>', "the type entry or exit"),
        ('<node type="exit" id="town"><flow value="1"/></node>' * 2, "one range"),
        ('<node type="exit" id="town"><flow bound="max" value="1"/></node>', "the bound 'max'"),
    ],
)
def test_a_doubtful_nomination_is_refused(tmp_path, nodes, message):
    with pytest.raises(pgflex.CaseError, match=message):
        valley(tmp_path, scn=nominated(nodes))


def test_a_lowest_pressure_of_zero_is_raised_only_if_nothing_else_limits_it(tmp_path):
    net = re.sub(r"<pressureMin [^>]*>", '<pressureMin unit="bar" value="0"/>', NET)
    scn = nominated('<node id="town"><pressure bound="lower" unit="bar" value="0.5"/></node>')
    case = valley(tmp_path, net, scn)
    assert case.pressure_min.sel(node=["town", "mill"]).values.tolist() == [0.5, 1]
    assert "lowest pressures of 0" in case.not_modelled


def test_coordinates_and_the_ends_of_stations_are_kept(tmp_path):
    net = NET.replace('id="town"', 'id="town" geoWGS84Long="6.5" geoWGS84Lat="51.25"')
    net = net.replace("<pressureOutMax", '<pressureLossIn unit="barg" value="0.8"/><pressureOutMax')
    case = valley(tmp_path, net)
    assert case[["node_longitude", "node_latitude"]].sel(node="town").to_array().values.tolist() == [
        6.5,
        51.25,
    ]
    assert (case.compressor_pressure_loss_in.item(), case.compressor_outlet_pressure_max.item()) == (0.8, 68)
    assert case.pressure_max.sel(node="station") > 68
    assert "node_latitude" not in valley(tmp_path)


def test_a_control_valve_with_a_loss_is_bypassed_while_a_valve_beside_it_is_open(tmp_path):
    ends, loss = 'from="town" to="far"', '<pressureLossOut unit="bar" value="1"/>'
    far = '<innode id="far"><pressureMin unit="bar" value="9"/><pressureMax unit="bar" value="70"/></innode>'
    both = f'<valve id="v" {ends}/><controlValve id="c" {ends}>{loss}</controlValve>'
    net = NET.replace("<innode", far + "<innode").replace("<compressorSt", both + "<compressorSt")
    case = valley(tmp_path, net)
    assert case.control_valve_mode.item() == "bypass" and "which are bypassed (1)" in case.not_modelled
    assert "control_valve_mode" not in valley(tmp_path, net, closed_valves="v")
