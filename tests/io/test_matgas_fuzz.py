"""Whatever a matgas file holds, it gives a case or a CaseError, and soon."""

import re
import time
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_matgas import RIDGE, SYSTEMS

import pgflex
from pgflex.io import files
from pgflex.io.matgas import text as matgas_text
from pgflex.io.matgas.text import parse

pytestmark = pytest.mark.filterwarnings("ignore::pgflex.PgflexWarning", "error::RuntimeWarning:pgflex")
SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
LINKS = """mgc.valve = [1 1 2 1]; mgc.short_pipe = [1 2 3 1 0]; mgc.resistor = [1 1 3 5 0.5 1];
mgc.loss_resistor = [1 1 2 2 1 1]; mgc.regulator = [1 1 2 0.5 0.9 -1 50 1];"""
SAMPLES = [RIDGE, *(f"{text}\n{LINKS}" for text in SYSTEMS.values())]
NUMBERS = ["0", "-1", "1", "2", "0.5", "1e308", "-1e308", "1e-320", "Inf", "-Inf", "NaN", "'a'"]
PIECES = [
    *NUMBERS,
    *"[]{};,='\"%\n ",
    "...",
    "%{\n",
    "%}\n",
    "mgc.pipe",
    "mgc.pipe_data",
    "%column_names% id",
]


def damaged(pattern, replacements):
    @st.composite
    def texts(draw):
        parts = re.split(f"({pattern})", draw(st.sampled_from(SAMPLES)))
        for _ in range(draw(st.integers(1, 4))):
            parts[draw(st.sampled_from(range(1, len(parts), 2)))] = draw(replacements)
        return "".join(parts)

    return texts()


@settings(SEEDED, max_examples=60)
@given(st.lists(st.sampled_from(PIECES) | st.sampled_from("é\u2028\x0c\\e+-²٣"), max_size=30))
def test_any_text_is_parsed_or_refused(pieces):
    with suppress(pgflex.CaseError):
        parse("mgc.a = " + "".join(pieces), "file")


@settings(SEEDED, max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.floats(allow_nan=False), st.sampled_from(["", "a b", "%;,", "]=..."]), st.integers(-9, 9)
        ),
        max_size=4,
    ),
    st.sampled_from([" ", "\t", ",", " , ", " ... on\n"]),
    st.sampled_from([";", "\n", ";\r\n", "\r", " % it's ]\n", "\n%{\n1 2\n%}\n"]),
)
def test_a_table_comes_back_however_it_is_laid_out(rows, gap, end):
    body = end.join(gap.join(map(repr, row)) for row in rows)
    assert parse(f"mgc.table = [{body}];", "file")["table"].rows == [list(row) for row in rows]


@pytest.mark.slow
@settings(SEEDED, max_examples=250)
@given(
    damaged(r"(?<![\w.])-?\d[\d.e]*", st.sampled_from(NUMBERS))
    | damaged(r"[\w.]+|\S|\n", st.sampled_from(["", *PIECES]))
)
def test_a_damaged_file_loads_or_is_refused(tmp_path, text):
    (tmp_path / "net.matgas").write_text(text, encoding="utf-8")
    with suppress(pgflex.CaseError):
        pgflex.load_case(tmp_path / "net.matgas")


@pytest.mark.parametrize("start", ["", "mgc.a = ", "mgc.a = [", "mgc.a = '", "%"])
@pytest.mark.parametrize("filler", [" ", "1", "[", "''", "\\'", ".", "1e", "%{\n"])
def test_long_runs_take_linear_time(monkeypatch, start, filler):
    monkeypatch.setattr(matgas_text, "MAX_TOKENS", 1000)
    began = time.process_time()
    with suppress(pgflex.CaseError):
        parse(start + filler * 100_000 + "x", "file")
    assert time.process_time() - began < 1


def test_limits_on_size(tmp_path, monkeypatch):
    (tmp_path / "net.m").write_text(RIDGE, encoding="utf-8")
    monkeypatch.setattr(matgas_text, "MAX_TOKENS", 100)
    with pytest.raises(pgflex.CaseError, match="over 100 values"):
        pgflex.load_case(tmp_path / "net.m")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(pgflex.CaseError, match="the limit is"):
        pgflex.load_case(tmp_path / "net.m")
