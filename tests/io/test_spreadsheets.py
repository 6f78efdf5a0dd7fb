"""Tables as their authors meant them, and errors that quote only what they wrote."""

import datetime
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

import pgflex
from pgflex.case.time import parse_moment

NODES = [["node", "pressure_min", "pressure_max"], ["a", 40, 70], ["b", 40, 70], ["c", 40, 70]]
LOADS = [["gas_load", "gas_load_node"], ["homes", "a"]]
PIPE = ["pipe", "pipe_from", "pipe_to", "pipe_length", "pipe_diameter"]
STATION = ["compressor", "compressor_from", "compressor_to", "ratio_max"]
GAS_DAY = [*range(6, 24), *range(6)]


@pytest.fixture
def workbook(tmp_path):
    """Loads sheets as a case. A cell may be (value, number format)."""

    def load(sheets, merged=(), epoch=None):
        book = openpyxl.Workbook()
        book.epoch = epoch or book.epoch
        for title, rows in ({"node": NODES} | sheets).items():
            sheet = book.create_sheet(title)
            for row, cells in enumerate(rows, start=1):
                for column, cell in enumerate(cells, start=1):
                    value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.cell(row, column, value).number_format = shown
        for title, cells in merged:
            book[title].merge_cells(cells)
        book.save(tmp_path / "case.xlsx")
        return pgflex.load_case(tmp_path / "case.xlsx")

    return load


@pytest.fixture
def folder(tmp_path):
    """Loads tables as a case, from CSV files with semicolons."""

    def load(tables):
        for title, rows in ({"node": NODES} | tables).items():
            (tmp_path / f"{title}.csv").write_text("\n".join(";".join(map(str, row)) for row in rows))
        return pgflex.load_case(tmp_path)

    return load


@pytest.fixture(params=["workbook", "folder"])
def either(request):
    return request.getfixturevalue(request.param)


def demand(times, header="time"):
    rows = [[time, number] for number, time in enumerate(times)]
    return {"gas_load": LOADS, "gas_demand": [[header, "homes"], *rows]}


def assert_steps(case, first, step, count):
    assert list(case.indexes["time"]) == list(pd.date_range(first, periods=count, freq=step))
    assert case.gas_demand.values.ravel().tolist() == list(range(count))


@pytest.mark.parametrize(
    "times",
    [
        [f"{hour:02}:00" for hour in GAS_DAY],
        [f"{hour or 24}:00" for hour in GAS_DAY * 2],
        [f"{hour % 12 or 12}:00 {'AM' if hour < 12 else 'PM'}" for hour in GAS_DAY],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in GAS_DAY],
        [(datetime.time(hour), "h:mm") for hour in GAS_DAY],
        [(hour / 24, "h:mm") for hour in range(6, 30)],
        [hour / 24 for hour in GAS_DAY],
    ],
)
def test_a_gas_day_runs_on_past_midnight(workbook, times):
    assert_steps(workbook(demand(times)), "2025-01-01 06:00", "h", len(times))


def test_a_gas_day_with_the_newest_row_first(folder):
    case = folder(demand(["03:00", "00:00", "21:00"]))
    assert case.gas_demand.values.ravel().tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    "times", [["12:00", "06:00", "18:00", "00:00"], [f"2025-01-01 {hour:02}:00" for hour in (6, 12, 18, 0)]]
)
def test_times_that_may_be_a_gas_day_are_not_sorted_in_silence(folder, times):
    with pytest.warns(pgflex.PgflexWarning, match="sorted to start at"):
        assert folder(demand(times)).gas_demand[0] == 3


def test_a_time_of_day_before_the_start_is_on_the_next_day():
    assert parse_moment("03:00", pd.Timestamp("2025-01-01 06:00")) == pd.Timestamp("2025-01-02 03:00")


@pytest.mark.parametrize("decimals", [12, 4])
def test_date_serials(either, decimals):
    serials = [round(45_700 + k / 96, decimals) for k in range(8)]
    cells = serials if decimals > 4 else [str(serial).replace(".", ",") for serial in serials]
    assert_steps(either(demand(cells)), "2025-02-12", "15min", 8)


def test_date_serials_of_a_workbook_that_counts_from_1904(workbook):
    assert_steps(workbook(demand([44_238, 44_238.5]), epoch=MAC_EPOCH), "2025-02-12", "12h", 2)


def test_bare_numbers_are_times_only_with_a_unit(workbook):
    assert_steps(workbook(demand([0, 0.25, 0.5], "time [h]")), "2025-01-01", "15min", 3)
    sheets = demand([0, 15, 30])
    sheets["gas_demand"].insert(1, ["min", None])
    assert_steps(workbook(sheets), "2025-01-01", "15min", 3)
    for numbers in ([0, 0.25, 0.5], [21_600, 25_200, 28_800]):
        with pytest.raises(pgflex.CaseError, match="give numbers a unit"):
            workbook(demand(numbers))


@pytest.mark.parametrize("unit", ["", " [%]"])
@pytest.mark.parametrize("cell", [(0.005, "0.0%"), (0.5, '0.0"%"'), "0.5%", "0,5 %"])
def test_a_cell_in_percent_is_divided_once(workbook, cell, unit):
    rows = [[*STATION, f"compressor_fuel_share{unit}"], ["k", "a", "b", 1.5, cell]]
    assert workbook({"compressor": rows}).compressor_fuel_share.item() == 0.005


def test_percent_of_nothing_is_refused(workbook):
    with pytest.raises(pgflex.CaseError, match="pipe_length is '80%', but it is no share"):
        workbook({"pipe": [PIPE, ["p", "a", "b", (0.8, "0%"), 0.5]]})


def test_merged_cells_hold_for_all_that_they_cover(workbook):
    rows = [
        ["Pipes of the north"],
        [*PIPE, "pipe_friction"],
        ["p", "a", "b", 9, 0.5, 0.02],
        ["q", None, "c", 8],
    ]
    case = workbook({"pipe": rows}, [("pipe", cells) for cells in ("A1:H1", "B3:B4", "E3:E4", "F3:F1000")])
    assert case.pipe_from.values.tolist() == ["a", "a"]
    assert case.pipe_diameter.values.tolist() == [0.5, 0.5]
    assert case.pipe_friction.values.tolist() == [0.02, 0.02]


@pytest.mark.parametrize(
    "head",
    [
        [PIPE, ["", "", "", "m", "mm"]],
        [PIPE, ["Unit", "-", "-", "[m]", "(mm)"]],
        [["", "", "", "m", "mm"], PIPE],
    ],
)
def test_a_row_of_units(either, head):
    case = either({"pipe": [*head, ["p", "a", "b", 900, 500]]})
    assert (case.pipe_length.item(), case.pipe_diameter.item()) == (0.9, 0.5)


def test_a_row_of_units_in_a_profile_under_a_merged_header(workbook):
    rows = [["time", "homes"], [None, "t/h"], ["00:00", 0], ["01:00", 3.6]]
    case = workbook({"gas_load": LOADS, "gas_demand": rows}, [("gas_demand", "A1:A2")])
    assert case.gas_demand.values.ravel() == pytest.approx([0, 1])


def test_labels_that_look_like_units_stay_labels(folder):
    assert folder({"bus": [["bus"], ["MW"], ["unit"]]}).bus.values.tolist() == ["MW", "unit"]


def test_barg_on_a_pressure_drop_is_bar(folder):
    header = ["control_valve", "control_valve_from", "control_valve_to", "control_valve_drop_min [barg]"]
    nodes = [["node", "pressure_min [barg]", "pressure_max"], *NODES[1:]]
    case = folder({"node": nodes, "control_valve": [header, ["v", "a", "b", 2]]})
    assert (case.control_valve_drop_min.item(), case.pressure_min[0]) == (2, 41.01325)


def test_plural_and_spaced_names(either):
    tables = {
        "Buses": [["bus"], ["x"]],
        "Batteries": [["battery", "battery_bus", "battery_capacity", "battery_power"], ["b", "x", 1, 1]],
        "Gas Loads": LOADS,
        "GasDemand": demand(["00:00"])["gas_demand"],
        "# notes": [["mine"]],
    }
    assert set(either(tables).dims) == {"time", "node", "bus", "battery", "gas_load"}


def test_a_misspelt_table_is_refused_and_a_foreign_one_is_named(workbook):
    with pytest.raises(pgflex.CaseError, match="'compresor' is no table.*'compressor'"):
        workbook({"compresor": [STATION]})
    with pytest.warns(pgflex.PgflexWarning, match="'Readme' is no table"):
        workbook({"Readme": [["mine"]]})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[*STATION, "compressor_fuel_share"], ["k", "a", "b", 2, "low"]], "compressor_fuel_share is 'low'"),
        ([[*STATION, "ratio_min"], ["k", "a", "b", "high", 2]], "ratio_max is 'high'"),
        ([[*STATION, "compressor_fuel_share"], ["k", "a", "b", 2, "30%"]], "compressor_fuel_share is 30 %"),
        ([STATION, ["k", "a", "b", ""]], "ratio_max is missing"),
        ([STATION, ["k", "a", "b", "0,5"]], "ratio_min is at its default of 1, above"),
        ([PIPE, ["", "", "", "km", "mm"], ["p", "a", "b", 9, 7000]], "pipe_diameter is 7,000 mm"),
        ([PIPE, ["", "", "", "yd", "m"], ["p", "a", "b", 9000, 1]], "unknown unit 'yd'"),
        ([STATION, ["", "", "", "fold"], ["k", "a", "b", 2]], "unknown unit 'fold'"),
    ],
)
def test_an_error_quotes_only_what_the_file_has(folder, rows, message):
    with pytest.raises(pgflex.CaseError, match=message) as caught:
        folder({rows[0][0]: rows})
    assert len(caught.value.problems) == 1


def test_what_a_folder_holds_in_vain_is_named(folder, tmp_path):
    (tmp_path / "pipes.xlsx").touch()
    with pytest.warns(pgflex.PgflexWarning) as caught:
        folder(
            demand(["00:00"])
            | {"time": [["time"], ["09:00"]], "carbon_price": [["time", "x", "y"], ["00:00", 1, 2]]}
        )
    said = " ".join(str(each.message) for each in caught)
    assert all(
        part in said for part in ("pipes.xlsx is left out", "'time' has no effect", "'y' has no effect")
    )


def test_the_study_layout_is_read_in_the_same_way(shared, tmp_path):
    shutil.copytree(shared / "data/study/gas_only/Gas_line", tmp_path / "line", copy_function=shutil.copyfile)
    (pipes,), (nodes,) = (tmp_path.rglob(name) for name in ("gas_pipes.csv", "gas_nodes.csv"))
    pipes.write_text(
        "Pipe_No,From_Node,To_Node,friction,Diameter_m,Length_m,Age\n,,,,mm,m,\n1,1,2,1%,500,9000,3\n"
    )
    pipes.with_name("gas_storage.csv").write_text("x")
    with pytest.warns(pgflex.PgflexWarning) as caught:
        case = pgflex.load_case(tmp_path / "line")
    assert ["'Age'" in str(caught[0].message), "gas_storage.csv" in str(caught[1].message)] == [True, True]
    assert np.ravel([case.pipe_friction, case.pipe_diameter, case.pipe_length]).tolist() == [0.01, 0.5, 9]
    nodes.write_text("Node_No,Pmax_MPa,Pmin_MPa,Node_Type\n1,7,8,0\n2,7,4,x\n3,7,4,0\n")
    with pytest.raises(pgflex.CaseError) as error, pytest.warns(pgflex.PgflexWarning):
        pgflex.load_case(tmp_path / "line")
    first, second = error.value.problems
    assert "Node_Type is 'x'" in first
    assert "pressure_min is 8 MPa" in second
