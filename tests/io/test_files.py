"""netCDF and plain tables, as pgflex writes them and as people save them."""

import re
import shutil

import numpy as np
import openpyxl
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, link, pipes, power_tables

import pgflex
from pgflex.io import files, netcdf

NODES = ["007", "NA", "Köln", "=1+1", "a [b], c"]


@pytest.fixture(scope="module")
def awkward():
    """A case with labels that spreadsheets like to change, and every kind of table."""
    curve = {"generator": "cheap", "curve_power": [0, 1 / 3, 200], "curve_cost": [0, 1, 4000]}
    tables = gas_tables(NODES) | power_tables() | {"cost_curve": curve}
    tables["pipe"] = {
        "pipe": ["1.0", "-2"],
        "pipe_from": NODES[:2],
        "pipe_to": NODES[1:3],
        "pipe_length": [1234.5, 0.1 + 0.2],
        "pipe_diameter": 0.5,
    }
    tables["valve"] = {"valve": ["@v"], "valve_from": NODES[2], "valve_to": NODES[3]}
    profiles = {"gas_demand": hourly(d=[1.5, 2, 3]), "valve_open": hourly(**{"@v": [True, False, True]})}
    return pgflex.from_tables(**tables, **profiles, carbon_price=hourly(x=[1, 2, 3])["x"]).assign_attrs(
        name="+awkward"
    )


@pytest.fixture
def folder(awkward, tmp_path):
    pgflex.save_case(awkward, tmp_path / "tables")
    return tmp_path / "tables"


def rewrite(folder, change, encoding="utf-8", names="*"):
    for path in folder.glob(f"{names}.csv"):
        path.write_bytes(change(path.read_text(encoding="utf-8-sig")).encode(encoding))


def with_times(folder, times):
    for name in ("gas_demand", "valve_open", "carbon_price", "power_demand"):
        spelled = iter(times)
        rewrite(
            folder,
            lambda text, spelled=spelled: re.sub(r"2025-01-01 \S{8}", lambda _: next(spelled), text),
            names=name,
        )


@pytest.mark.parametrize("name", ["case.nc", "case.xlsx", "tables"])
@pytest.mark.parametrize("which", ["awkward", "small", "timeless"])
def test_a_case_comes_back_without_loss(request, tmp_path, name, which):
    timeless = (
        pgflex.from_tables(bus={"bus": ["a"]})
        .assign_attrs(name="x")
        .assign_coords(time=[np.datetime64("2030-05-06", "ns")])
    )
    timeless["time"].attrs["long_name"] = "start of the step"
    case = timeless if which == "timeless" else request.getfixturevalue(which)
    pgflex.save_case(case, tmp_path / name)
    xr.testing.assert_identical(pgflex.load_case(tmp_path / name), case)


def test_exported_text_is_never_a_formula(awkward, folder, tmp_path):
    pgflex.save_case(awkward, tmp_path / "case.xlsx")
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "case.xlsx")
        for row in sheet.iter_rows()
        for cell in row
    ]
    assert all(cell.data_type != "f" for cell in cells)
    assert not re.search(
        r"(?m)(^|,)\"?[=@+]", "".join(path.read_text("utf-8-sig") for path in folder.iterdir())
    )


def european(text):
    rows = [re.findall(r'("[^"]*"|[^,]*),', f"{line},") for line in text.splitlines()]
    cells = [
        [c.replace(".", ",") if re.fullmatch(r"\d+\.\d+", c) and k else c for k, c in enumerate(row)]
        for row in rows
    ]
    return "\n".join(";".join(row) for row in cells)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (str, "utf-16-le"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (european, "utf-8"),
        (lambda text: text.replace(",d [kg/s]", ",D [KG/S]"), "utf-8"),
        (lambda text: "My network\n\n" + text.replace("\n", "\n\n,,\n"), "utf-8"),
        (
            lambda text: text.replace("pressure_min [bar]", " Pressure Min [bar] ").replace(
                "time,", "TIME ,"
            ),
            "utf-8",
        ),
        (lambda text: text.replace("True", "open").replace("False", "closed"), "utf-8"),
    ],
)
def test_files_as_people_save_them(awkward, folder, change, encoding):
    rewrite(folder, change, encoding)
    xr.testing.assert_identical(pgflex.load_case(folder), awkward)


def test_a_code_page_is_named_when_guessed(awkward, folder):
    rewrite(folder, str, "cp1252")
    with pytest.warns(pgflex.PgflexWarning, match="cp1252 it has 'Köln'"):
        assert pgflex.load_case(folder).equals(awkward)
    assert pgflex.load_case(folder, encoding="cp1252").equals(awkward)


def test_a_header_may_give_another_unit(folder):
    rewrite(folder, lambda text: text.replace("pipe_length [km]", "pipe_length [m]"))
    assert pgflex.load_case(folder).pipe_length[0] == pytest.approx(1.2345)


@pytest.mark.parametrize(
    ("times", "options", "first"),
    [
        ([f"31.01.2025 0{hour}:00" for hour in range(3)], {}, "2025-01-31 00:00"),
        ([f"1/31/2025 {hour}:00 PM" for hour in (1, 2, 3)], {}, "2025-01-31 13:00"),
        (["01/02/2025 22:00", "01/02/2025 23:00", "02/02/2025 00:00"], {}, "2025-02-01 22:00"),
        ([f"01/02/2025 0{hour}:00" for hour in range(3)], {"dayfirst": False}, "2025-01-02 00:00"),
        ([f"3 Feb 2025 0{hour}:00" for hour in range(3)], {}, "2025-02-03 00:00"),
        ([f"2025-01-02 0{hour}:00 CET" for hour in range(3)], {}, "2025-01-01 23:00"),
        (["22:00", "23:00", "24:00"], {}, "2025-01-01 22:00"),
        (
            ["2025-03-30T00:00+01:00", "2025-03-30T01:00+01:00", "2025-03-30T03:00+02:00"],
            {},
            "2025-03-29 23:00",
        ),
        ([f"2025-10-26 0{hour}:00" for hour in (1, 2, 2)], {"timezone": "Europe/Berlin"}, "2025-10-25 23:00"),
    ],
)
def test_spellings_of_times(folder, times, options, first):
    with_times(folder, times)
    index = pgflex.load_case(folder, **options).indexes["time"]
    assert (f"{index[0]:%Y-%m-%d %H:%M}", (index[2] - index[0]).seconds) == (first, 7200)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([f"01/02/2025 0{hour}:00" for hour in range(3)], "day or the month first"),
        ([f"2025-03-30 0{hour}:00" for hour in (0, 1, 3)], "give the time zone"),
        (["2025-01-01T00:00Z", "2025-01-01 01:00", "2025-01-01 02:00"], "some have none"),
        ([f"2025-01-01 0{hour}:00 XYZ" for hour in range(3)], "00:00 XYZ' cannot be read"),
        (["1", "2", "3"], "row 2: the time '1' cannot be read"),
    ],
)
def test_ambiguous_times_are_refused(folder, times, message):
    with_times(folder, times)
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.load_case(folder)


def test_an_ambiguous_number_is_refused(folder):
    (folder / "supplier.csv").write_text("supplier;supplier_node;supply_max\ns;007;1.500\n")
    with pytest.raises(
        pgflex.CaseError, match="supplier.csv, row 2: supply_max is '1.500'.*decimals or thousands"
    ):
        pgflex.load_case(folder)
    rewrite(folder, european, names="[!s]*")
    assert pgflex.load_case(folder, decimal=",").supply_max.item() == 1500


def test_problems_in_several_files_come_in_one_error(folder):
    rewrite(folder, lambda text: text.replace("500.0", "lots").replace("pipe_friction", "pipe_fricton"))
    with pytest.raises(pgflex.CaseError, match="(?s)column 'pipe_fricton' is unknown.*supply_max is 'lots'"):
        pgflex.load_case(folder)


def test_whole_numbers_with_a_point_and_units_in_capitals(tmp_path):
    line = pgflex.load_case("line")
    pgflex.save_case(line, tmp_path / "line")
    (tmp_path / "line/pipe.csv").write_text(
        "PIPE,PIPE_FROM,PIPE_TO,PIPE_LENGTH [KM],PIPE_DIAMETER [MM]\n1,1.0,2.0,100,590\n2,2.0,3.0,100,590\n"
    )
    xr.testing.assert_allclose(pgflex.load_case(tmp_path / "line"), line)


def test_what_is_left_out_or_free_is_said(folder):
    (folder / "supplier.csv").write_text(
        "supplier,supplier_node,supply_max,supply_cost,Remarks\ns,007,5,,new\n"
    )
    with pytest.warns(pgflex.PgflexWarning) as caught:
        pgflex.load_case(folder)
    assert "'Remarks' is unknown" in str(caught[0].message)
    assert "supplier 's': supply_cost is empty" in str(caught[1].message)


def test_a_row_of_totals_is_refused_but_not_a_supplier_called_total(folder):
    rows = "supplier,supplier_node,supply_max\ns,NA,5\nt,NA,6\nTotal,NA,{}\n"
    (folder / "supplier.csv").write_text(rows.format(7))
    assert pgflex.load_case(folder).sizes["supplier"] == 3
    (folder / "supplier.csv").write_text(rows.format(11))
    with pytest.raises(pgflex.CaseError, match="row 4 seems to hold totals"):
        pgflex.load_case(folder)


def test_a_formula_without_a_value_is_not_an_empty_cell(awkward, tmp_path):
    pgflex.save_case(awkward, tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    book["supplier"]["E2"] = "=0.05*2"
    book.save(tmp_path / "case.xlsx")
    with pytest.raises(pgflex.CaseError, match="cell E2: the formula has no saved value"):
        pgflex.load_case(tmp_path / "case.xlsx")


def test_netcdf_written_in_other_ways(tmp_path):
    line = pgflex.load_case("line")
    other = line.assign_coords(
        {table: [int(label) for label in line[table].values] for table in ("node", "pipe", "supplier")}
    )
    other = other.assign(
        pipe_from=other.pipe_from.astype(int), pipe_diameter=other.pipe_diameter.astype("float32")
    )
    other["pressure_min"] = (other.pressure_min / 10).assign_attrs(units="MPa")
    other["pipe_length"] = (other.pipe_length * 1000).assign_attrs(units="m")
    other.transpose(..., "time").drop_vars("pipe_friction").to_netcdf(
        tmp_path / "old.nc", format="NETCDF3_CLASSIC"
    )
    xr.testing.assert_identical(pgflex.load_case(tmp_path / "old.nc"), line)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("share", [0, 0.3, 0.995])
def test_truncated_netcdf(small, tmp_path, kind, share):
    path = tmp_path / "case.nc"
    small.to_netcdf(path, format=kind)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(pgflex.CaseError, match="not a complete netCDF"):
        pgflex.load_case(path)


@pytest.mark.parametrize("name", ["a.nc", "a.xlsx", "a.net", "a.m", "a.txt"])
def test_foreign_files(tmp_path, name):
    (tmp_path / name).write_bytes(b"%PDF-1.7\n\x00\xff\x81 something else")
    with pytest.raises(pgflex.CaseError, match=name):
        pgflex.load_case(tmp_path / name)


def test_a_newer_format_is_refused(small, folder, tmp_path):
    small.assign_attrs(pgflex_format=99).to_netcdf(tmp_path / "new.nc")
    (folder / "case.csv").write_text("pgflex_format\n99\n")
    for source in (tmp_path / "new.nc", folder):
        with pytest.raises(pgflex.CaseError, match="format 99.*Upgrade"):
            pgflex.load_case(source)


def test_oversized_files_are_refused(folder, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    monkeypatch.setattr(netcdf, "MAX_NETCDF_BYTES", 10)
    for source in (folder, "line"):
        with pytest.raises(pgflex.CaseError, match="the limit is"):
            pgflex.load_case(source)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "day.nc").write_text("old")
    with pytest.raises(KeyboardInterrupt), files.atomic(tmp_path / "day.nc") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_writing_a_folder_leaves_no_stale_table_and_spares_other_files(folder):
    plain = pgflex.from_tables(**gas_tables("ab"), pipe=pipes("ab"), short_pipe=link("short_pipe", "ab"))
    pgflex.save_case(plain, folder)
    assert pgflex.load_case(folder).equals(plain)
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(pgflex.CaseError, match="something other"):
        pgflex.save_case(plain, folder)


def test_a_study_folder_with_mistakes(shared, tmp_path):
    shutil.copytree(shared / "data/study/gas_only/Gas_line", tmp_path / "line", copy_function=shutil.copyfile)
    rewrite(
        tmp_path / "line",
        lambda text: text.replace("100,Gas_profileB", "100,Other").replace("2,2,3,", "2,2,9,"),
    )
    with pytest.raises(pgflex.CaseError, match="(?s)Profile is 'Other'.*pipe_to is '9'"):
        pgflex.load_case(tmp_path / "line")
