"""The command line."""

import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import pgflex
from pgflex.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. Gives its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_solve_replay_and_report(run, day, tmp_path):
    code, text = run("solve small --dt 1h --certify -o day.nc")
    assert code == 0
    for part in (
        "Solving nlp",
        "status",
        "gas supply",
        "lower bound",
        "gap",
        "shedding",
        "wind curtailed",
        "bar",
        "linepack used",
        "physics error",
        "time",
    ):
        assert part in text
    assert f"{day.cost.item():,.0f} currency" in text
    assert pgflex.load_result("day.nc").cost.item() == pytest.approx(day.cost.item())
    assert f"{day.lower_bound.item():,.0f} currency" in run("info day.nc")[1]
    assert run("replay day.nc --dt 1h --dx 50km")[1].startswith("Holds")
    assert run("solve small --dt 2h --initial day.nc -o next.nc")[0] == 0
    last = ((day.segment_pressure_from + day.segment_pressure_to) / 2)[-1]
    assert pgflex.load_result("next.nc").initial_pressure.values == pytest.approx(last.values)
    assert run("report day.nc") == (0, "wrote day.html\n")
    assert run("replay day.nc --dt 1h --dx 50km --strict")[0] == 0
    assert [run(f"replay day.nc --dt 15min {flag}")[0] for flag in ("", "--strict")] == [0, 1]
    assert "withstand that case" in run("replay day.nc --dt 15min --case small")[1]
    assert "hold premium" in run("solve line --dt 1h --hold -o held.nc")[1]
    assert run("replay held.nc --strict")[0] == 0
    assert run("replay day.nc -o day.nc")[0] == 2


def test_cases_info_and_convert(run, small):
    assert [line.split()[0] for line in run("cases")[1].splitlines()] == [
        "line",
        "small",
        "demo",
        "case-a",
        "gaslib40-ieee24",
    ]
    for command in ("convert small tables", "convert tables book.xlsx", "convert book.xlsx back.nc"):
        assert run(command)[0] == 0
    assert pgflex.load_case("back.nc").identical(small)
    assert "96 × 15min" in run("info tables --read decimal=.")[1]


def test_compare_and_sweep(run):
    code, text = run("compare small --methods nlp,pelp --dt 4h -o table.csv")
    assert code == 0 and "linepack_used [kg]" in text
    assert pd.read_csv("table.csv")["method"].tolist() == ["nlp", "pelp"]
    assert (
        run("sweep small --physics st,dy --dt 4h --scale wind_available=0.5,1 --workers 0 -o study.nc")[0]
        == 0
    )
    cost = pgflex.load_result("study.nc").cost
    assert cost.sel(physics="dy", wind_available_scale=1).item() == pytest.approx(
        pd.read_csv("table.csv")["cost"][0]
    )


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("solve smal", 2, "Choose from 'line', 'small'"),
        ("solve demo --dt 1s --dx 1m", 2, "mesh is too large"),
        ("solve small -o missing/day.nc", 2, "Cannot write missing/day.nc"),
        ("solve small -o day.xlsx", 2, "Name it day.nc"),
        ("solve small -o .", 2, "it is a folder"),
        ("solve small --solver-option tol", 2, "KEY=VALUE"),
        ("solve small --read scenario=x", 2, "no option 'scenario'"),
        ("replay nothing.nc", 2, "no file"),
        ("sweep small --scale wind=1,2", 2, "no numeric variable 'wind'"),
        ("solve small --dt 4h --solver-option max_iter=1 --no-progress", 1, "gave up"),
    ],
)
def test_errors(run, tmp_path, command, code, message):
    found, text = run(command)
    assert (found, text.startswith("error: "), message in text) == (code, True, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("arguments", "stage"),
    [
        ("demo --dt 5min --dx 10km", "Solving nlp"),
        pytest.param("demo --dt 5min --dx 10km --method pelp", "Solving pelp", marks=pytest.mark.slow),
        pytest.param("demo --dt 2h --method milp", "Solving milp", marks=pytest.mark.slow),
        pytest.param("demo --dt 2h --method minlp", "Solving minlp", marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_stops_a_solve_and_spares_the_old_file(tmp_path, arguments, stage):
    (tmp_path / "day.nc").write_text("old")
    command = [sys.executable, "-m", "pgflex", "solve", *arguments.split(), "-o", "day.nc"]

    def listen():  # a shell makes its background jobs deaf to Ctrl-C
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        try:
            assert any(stage in line for line in process.stderr)
            time.sleep(1.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 130  # each of these would run for minutes
        finally:
            process.kill()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_import_and_help_load_no_solver_and_no_plotting():
    script = "import sys, pgflex.cli\ntry: pgflex.cli.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "Commands:" in loaded
    assert not {"linopy", "cyipopt", "highspy", "piqp", "pyscipopt", "matplotlib", "distributed"} & set(
        loaded
    )
