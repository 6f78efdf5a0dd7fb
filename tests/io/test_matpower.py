"""MATPOWER files: what they mean, the code that they may hold, and fuzzing of its parser."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pgflex
from pgflex.io import files
from pgflex.io.matpower.script import Script

TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 150 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
SEEDED = settings(max_examples=150, derandomize=True, database=None, deadline=None)


@pytest.fixture
def load(tmp_path):
    def load(more="", old="", new="", text=TWO_BUSES):
        assert old in text
        (tmp_path / "two.m").write_text(text.replace(old, new) + more)
        return pgflex.load_case(tmp_path / "two.m")

    return load


def dcline(start, end, least, most, fixed=0, share=0, status=1):
    return [start, end, status, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, fixed, share]


def matrix(name, *rows):
    return f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];\n"


@pytest.mark.parametrize(
    ("columns", "limits"),
    [
        ("-3 4", {"min": -3, "max": 4}),
        ("0 4", {"min": 0, "max": 4}),
        ("-400 0", {"max": 0}),
        ("0 0", {}),
        ("-360 360", {}),
        ("-Inf Inf", {}),
        ("", {}),
    ],
)
def test_angle_columns(load, columns, limits):
    case = load(old="-360 360", new=columns)
    assert {name[11:]: case[name].item() for name in case if name.startswith("line_angle")} == limits


def test_the_flows_of_version_1_are_no_angles(load):
    assert "line_angle_max" not in load("mpc.version = '1';", "-360 360", "50 3 -50 -3")


def test_rts_gmlc_without_its_dc_line(shared):
    case = pgflex.load_case(shared / "data/matpower/case_RTS_GMLC.m")
    names = "link_from", "link_to", "link_flow_min", "link_flow_max"
    assert [case[name].item() for name in names] == ["113", "316", -100, 100]
    assert pgflex.solve(case.drop_dims("link")).cost.item() == pytest.approx(225_806.07, abs=0.05)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_costs_match_a_program_in_angles(load, seed):
    """MATPOWER's own statement of the problem, with an angle at each bus and both ends of each DC line."""
    rng, ends = np.random.default_rng(seed), [(0, 1), (2, 1), (2, 3), (3, 0), (0, 2)]
    demand, price = rng.uniform(60, 150, 4), rng.uniform(10, 90, 4)
    x, tap, shift, low, high = rng.uniform([0.05, 0.9, -0.5, -3, 1], [0.2, 1.1, 0.5, -1, 3], (5, 5)).T
    dear, cheap = price.argmax(), price.argmin()
    direct = [(cheap, dear, 5, 20, 1.5, 0.04, 2.0), (dear, cheap, -15, 30, 2.0, 0, 0.5)]
    text = "mpc.baseMVA = 80;" + matrix("bus", *([i + 1, 1, each, 0, 0] for i, each in enumerate(demand)))
    text += matrix("gen", *([i + 1, 0, 0, 0, 0, 1, 100, 1, 500, 0] for i in range(4)))
    text += matrix("gencost", *([2, 0, 0, 2, each, 0] for each in price))
    rows = (
        [a + 1, b + 1, 0, x[k], 0, 0, 0, 0, tap[k], shift[k], 1, low[k], high[k]]
        for k, (a, b) in enumerate(ends)
    )
    text += matrix("branch", *rows)
    text += matrix(
        "dcline",
        dcline(1, 2, 99, 99, 9, status=0),
        *(dcline(a + 1, b + 1, *rest) for a, b, *rest, _ in direct),
    )
    text += matrix("dclinecost", [2, 0, 0, 2, 99, 0], *([2, 0, 0, 2, each[-1], 0] for each in direct))

    # The columns: four outputs, four angles, and what each DC line takes and gives.
    unit, across = np.eye(12), np.array([np.eye(4)[a] - np.eye(4)[b] for a, b in ends])
    susceptance = 80 / x / tap * np.pi / 180
    balance = unit[:4] - across.T * susceptance @ across @ unit[4:8]
    losses, bounds, cost = [], [(0, 500)] * 4 + [(None, None)] * 4, [*price, 0, 0, 0, 0]
    for k, (a, b, least, most, _, share, toll) in enumerate(direct):
        takes, gives = unit[8 + 2 * k], unit[9 + 2 * k]
        balance[a] -= takes
        balance[b] += gives
        losses.append((1 - share) * takes - gives)
        bounds += [(least if least >= 0 else None, most), (least if least < 0 else None, None)]
        cost += [toll, 0]
    angles, sides = across @ unit[4:8], [*(demand - across.T @ (susceptance * shift)), 1.5, 2.0]
    best = linprog(cost, [*angles, *-angles], [*high, *-low], [*balance, *losses], sides, bounds)
    assert np.abs(best.ineqlin.marginals).max() > 1  # an angle binds
    assert pgflex.solve(load(text=text)).cost.item() == pytest.approx(best.fun, rel=1e-6)


def test_a_dc_line_loses_power_backwards_too(load):
    with pytest.warns(pgflex.PgflexWarning, match="DC line 1 gains backwards"):
        case = load(matrix("dcline", dcline(2, 1, -40, 30, share=0.05)))
    result = pgflex.solve(case)
    assert result.link_flow.sel(link=["1", "1 back"]).values[0] == pytest.approx([0, 40], abs=1e-4)
    assert result.cost.item() == pytest.approx(10 * (50 + 40) + 50 * (150 - 50 - 38))


@pytest.mark.parametrize(
    ("more", "old", "new", "note"),
    [
        ("", "mpc.gencost", "% mpc.gencost", "no mpc.gencost: all power is free"),
        ("mpc.reserves.req = 25;", "", "", "mpc.reserves.req"),
        ("other.bus = [1 2];", "", "", "other.bus"),
        ("", "2 1 150", "2 3 150", "several reference buses"),
        ("", "1 200 0;", "1 Inf 0;", "infinite limits .* 350 MW"),
        ("mpc.dclinecost = [2 0 0 3 0.5 2 0];", "", "", "curvature .* DC line 1, .* slope of 22"),
        ("mpc.dclinecost = [1 0 0 3 0 0 10 10 40 100];", "", "", "curvature .* slope of 2.5"),
        ("mpc.dclinecost = [1 0 0 2 0 7 40 87];", "", "", "constant cost of DC line 1, 7 an hour"),
    ],
)
def test_what_would_change_the_answer_is_named(load, more, old, new, note):
    more += matrix("dcline", dcline(1, 2, 0, 40)) * ("dcline" in more)
    with pytest.warns(pgflex.PgflexWarning, match=note) as caught:
        case = load(more, old, new)
    assert case.attrs["not_modelled"].split("; ")[0] in str(caught[0].message)


def test_closing_statements_rescale_columns(load):
    case = load("""
        [~, ~, ~, ~, NUMBER, KIND, ...  the names are the file's to choose
            P, Q] = idx_bus;
        define_constants
        volts = mpc.bus(1, BASE_KV) * 1e3; watts = mpc.baseMVA * 1e6;  % it's 4 ohms
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / (volts^2 / watts);
        mpc.branch(:, ANGMIN:ANGMAX) = mpc.branch(:, 12:13) ./ 36;
        if 1, mpc.bus(:, [P Q]) = mpc.bus(:, [P Q]) / 1e3; end
        mpc.bus(:, P) = mpc.bus(:, P) * sin(acos(0.6));
        never = 0;
        if never
            k = find(mpc.gen(:, end)'); mpc.gen(k, PMAX) = 0;
        end
        %{
        %{
        %}
        mpc.baseMVA = 1;
        %}
        return
        mpc.baseMVA = 2;
    """)
    names = "line_reactance", "line_angle_max", "power_demand", "base_power", "generation_max"
    assert [case[name].sum().item() for name in names] == pytest.approx([0.025, 10, 0.12, 100, 400])


def cells(text):
    return Script(f"x = 3; mpc.bus = [{text}];", Path("a.m"), ["bus"]).matrices["bus"].ravel().tolist()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1 -2 1 - 2 1-2 1- 2 (1 -2)", [1, -2, -1, -1, -1, -1]),
        ("-2^2 2^-1 2^3^2 2.^2 1./4 8/2/2", [-4, 0.5, 64, 4, 0.25, 2]),
        ("x (2) x *2, -x 1e-1+1 12/sqrt(9)", [3, 2, 6, -3, 1.1, 4]),
    ],
)
def test_cells_follow_matlab(text, values):
    assert cells(text) == values


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("system('ls')", "nothing is assigned"),
        ("x = eval('1')", "'eval' is not known"),
        ("x = __import__", "'_' is not expected"),
        ("mpc.gen(2, 9) = 0", "only whole columns"),
        ("mpc.bus(:, 3) = []", r"'\[' is not expected"),
        ("mpc.bus(:, 14) = 1", "there is no column 14"),
        ("mpc.bus(:, 0) = 1", "there is no column 0"),
        ("mpc.bus(:, 3) = mpc.bus(:, [3 4])", "the two sides differ"),
        ("mpc.bus(:, 3) = 1 / mpc.bus(:, 3)", "'/' does not work cell by cell"),
        ("mpc.bus(:, 3) = mpc.bus(:, PD)", "'PD' is not known"),
        ("mpc.gen = [1 2]'", "is not expected"),
        ("x = sqrt(-1)", "no real number"),
        ("for k = 1:2, end", "only numbers, fields and whole columns"),
        ("if 0, else, mpc.baseMVA = 1; end", "it holds 'else'"),
        ("if 0", "'end' is missing"),
        ("end, mpc.baseMVA = 1", "has ended"),
        pytest.param("x = " + "(" * 5000 + "1" + ")" * 5000, "too deep", id="deep"),
        pytest.param("x = 1" + "+1" * 60_000, "more than 100,000 characters", id="long"),
    ],
)
def test_other_code_is_refused_by_name(load, code, reason):
    with pytest.raises(
        pgflex.CaseError, match=f"code that may change its data: .*, where .*{reason}"
    ) as caught:
        load(code)
    assert any(part[:20] in str(caught.value) for part in code.split(", "))


def test_size_limits(load, monkeypatch):
    with pytest.raises(pgflex.CaseError, match="more than 1,000 statements"):
        load("x = 1;" * 1000)
    with pytest.raises(pgflex.CaseError, match="uneven"):  # filled up, it would have 25 million cells
        load(f"mpc.gencost = [{'1 ' * 5000}{';1' * 5000}]")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(pgflex.CaseError, match="the limit is"):
        load()


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("function chgtab = outages\nchgtab = [1 0 3 1 11 1 0];", "a MATPOWER table of changes"),
        ("function [baseMVA, bus] = old\nbaseMVA = 100;\nbus = [1 3];", "a MATPOWER case of version 1"),
        ("Bus.con = [1 400 1 0];", "a PSAT case"),
        ("plot(1:3)", "MATLAB code or other text"),
        ("% mpc.bus = [];", "empty"),
    ],
)
def test_other_kinds_of_file_are_named(load, text, kind):
    with pytest.raises(pgflex.CaseError, match=f"two.m is {kind}"):
        load(text=text)


def combined(left, sign, right, gap):
    """Text, value and rank, with only the brackets that the ranks need. Division is by a positive value."""
    if sign == "/":
        right = f"sqrt(1 + ({right[0]})^2)", math.sqrt(1 + right[1] ** 2), 3
    rank, a, b = 1 if sign in "+-" else 2, left[1], right[1]
    texts = [
        each[0] if each[2] >= least else f"({each[0]})" for each, least in ((left, rank), (right, rank + 1))
    ]
    return (
        f"{gap}{sign}{gap}".join(texts),
        a / b if sign == "/" else {"+": a + b, "-": a - b, "*": a * b}[sign],
        rank,
    )


EXPRESSIONS = st.recursive(
    st.floats(-1e3, 1e3).map(lambda number: (repr(number), number, 3)),
    lambda inner: st.builds(combined, inner, st.sampled_from("+-*/"), inner, st.sampled_from(["", " "])),
    max_leaves=8,
)


@settings(SEEDED, max_examples=40)
@given(st.lists(EXPRESSIONS, min_size=1, max_size=3), st.sampled_from([" ", ",", "\t", " ...\n "]))
def test_random_arithmetic_has_its_value(row, separator):
    assert cells(separator.join(each[0] for each in row)) == pytest.approx(
        [each[1] for each in row], abs=1e-6
    )


PIECES = [
    *"()[]{}:;,=+-*/^'\"%~. \n", "...", ".*", "%{\n", "0", "1", "3", "-1", "0.5", "1e999", "1e308",
    "NaN", "Inf", "x", "x = ", "if ", "end", "return", "sqrt(", "idx_bus", "mpc", "mpc.bus", "mpc.gen(:, 9)",
    "[]", "é", "²", "mpc.bus(:, 3) = ", "mpc.baseMVA", "mpc.gen = ",
    "mpc.branch = ", "mpc.gencost = ", "mpc.dcline = ",
]  # fmt: skip
FULL = TWO_BUSES + matrix("dcline", dcline(1, 2, -5, 40, 1, 0.1)) + "mpc.dclinecost = [1 0 0 2 0 0 9 9];\n"
WORDS = (FULL + "x = 2 ; mpc.bus(:, [3 4]) = mpc.bus(:, 3:4) / x ;\n").split(" ")
EDITS = st.tuples(st.integers(0, len(WORDS) - 1), st.lists(st.sampled_from(PIECES), max_size=4).map("".join))


@pytest.mark.parametrize("examples", [30, pytest.param(1500, marks=pytest.mark.slow)])
def test_random_edits_give_a_case_or_a_case_error(tmp_path, examples):
    @settings(SEEDED, max_examples=examples)
    @given(st.lists(EDITS, min_size=1, max_size=2))
    def attempt(edits):
        words = (dict(enumerate(WORDS)) | dict(edits)).values()
        (tmp_path / "a.m").write_text(" ".join(words), encoding="utf-8")
        with warnings.catch_warnings(action="ignore", category=pgflex.PgflexWarning):
            try:
                assert "bus" in pgflex.load_case(tmp_path / "a.m").dims
            except pgflex.CaseError as error:
                assert len(str(error)) < 5000

    attempt()
