"""A label comes back from each kind of file as it was, or saving refuses it by name."""

import re

import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly

import pgflex
from pgflex.io import files

NETCDF, WORKBOOK, FOLDER = KINDS = ["case.nc", "case.xlsx", "tables"]
AWKWARD = [
    "# 3", "#", "Block [A]", "a", "A", "a [MW]", "[]", "time", "Time [h]", "a;time;b;c", "x|time|y", "1,5",
    "two\nlines [1]", "a\tb", "'=1", '"quoted"', "#N/A", "_x000D_", "a\x7fb\x85c\u2028d", "Total", "4", "4.0",
]  # fmt: skip


def named(labels):
    """The labels as rows, as references and as the columns of profiles. Any number could be thousands."""
    demand = hourly(x=[1.125, 2.125])["x"]
    return pgflex.add(
        pgflex.from_tables(bus={"bus": labels}),
        generator={"generator": labels, "generator_bus": labels[::-1], "generation_max": 1.234},
        power_load={"power_load": labels, "power_load_bus": labels},
        power_demand=pd.DataFrame({label: demand + number for number, label in enumerate(labels)}),
        generator_in_service=pd.DataFrame(dict.fromkeys(labels, demand > 2)),
    ).assign_attrs(name="x")


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_labels_come_back(tmp_path, kind):
    case = named(AWKWARD)
    assert case.generator.values.tolist() == AWKWARD
    assert case.power_demand.values[0].tolist() == [1.125 + number for number in range(len(AWKWARD))]
    pgflex.save_case(case, tmp_path / kind)
    xr.testing.assert_identical(pgflex.load_case(tmp_path / kind), case)


def test_a_label_is_no_sign_of_the_decimal_mark(tmp_path):
    (tmp_path / "bus.csv").write_text('bus,bus_x\n"1,5",1.234\n')
    assert pgflex.load_case(tmp_path).bus_x.item() == 1.234


def test_brackets_in_a_label_are_no_unit(tmp_path):
    pgflex.save_case(named(["Block [A]"]), tmp_path / FOLDER)
    (tmp_path / FOLDER / "power_demand.csv").write_text("time,Block [A],# note\n00:00,7,x\n01:00,8,y\n")
    assert pgflex.load_case(tmp_path / FOLDER).power_demand.values.ravel().tolist() == [7, 8]


@pytest.mark.parametrize(
    ("label", "refused"),
    [
        ("a\0b", KINDS),
        ("a\x1bb", [WORKBOOK]),
        ("a\uffff", [WORKBOOK]),
        ("a\rb", [WORKBOOK, FOLDER]),
        ("Ko\u0308ln", [WORKBOOK, FOLDER]),
        ("\u200ba", [WORKBOOK, FOLDER]),
        ("Total", [WORKBOOK, FOLDER]),
        ("```", [WORKBOOK, FOLDER]),
        pytest.param("x" * 40_000, [WORKBOOK], id="long"),
    ],
)
def test_what_would_not_come_back_is_refused(tmp_path, label, refused):
    case = pgflex.from_tables(bus={"bus": ["hub", label]})
    for kind in KINDS:
        if kind in refused:
            with pytest.raises(pgflex.CaseError, match=re.escape(repr(label[:40]))):
                pgflex.save_case(case, tmp_path / kind)
            assert not (tmp_path / kind).exists()
        else:
            pgflex.save_case(case, tmp_path / kind)
            assert pgflex.load_case(tmp_path / kind).bus.values.tolist() == ["hub", label]


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_is_refused_alike(tmp_path, kind):
    result = pgflex.solve(named(["a\0b"]))
    with pytest.raises(pgflex.CaseError, match=r"no character '\\x00'"):
        pgflex.save_result(result, tmp_path / kind)


def test_a_header_longer_than_any_cell_may_be(tmp_path):
    labels = [f"{'feeder ' * 500}{number}" for number in range(40)]
    pgflex.save_case(named(labels), tmp_path / FOLDER)
    assert pgflex.load_case(tmp_path / FOLDER).power_demand[0].sum() == 40 * 1.125 + sum(range(40))


@pytest.mark.parametrize("kind", [WORKBOOK, FOLDER])
def test_a_file_too_large_to_load_warns_on_saving(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.warns(pgflex.PgflexWarning, match="too large for load_case"):
        pgflex.save_case(pgflex.from_tables(bus={"bus": ["hub"]}), tmp_path / kind)
