"""The command line."""

import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly, one_pipe, power_tables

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


@pytest.fixture
def ask(capsys, tmp_path, monkeypatch):
    """Run a command with --json. The case has two hours, with 36,000 for gas and 2,000 for power."""
    monkeypatch.chdir(tmp_path)
    plants = {"generator_node": ["", "b"], "generator_fuel_rate": [0, 0.05]}
    pgflex.save_case(one_pipe(**power_tables(**plants), gas_demand=hourly(d=[50, 50])), "case.nc")

    def ask(*words):
        with pytest.raises(SystemExit, match="^0$"):
            main([*words[0].split(), *words[1:], "--json"])
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return ask


@pytest.mark.slow
def test_each_command_that_reports_can_print_json(ask):
    solved = ask("solve case.nc --physics st -o day.nc")
    assert (solved["cost"], solved["lower_bound"]) == (pytest.approx(38_000), None)
    assert solved["cost_parts"]["gas_supply"] == pytest.approx(36_000)
    assert ask("info day.nc") == solved
    assert ask("info case.nc")["components"]["generator"] == 2
    assert ask("cases")["cases"][0]["name"] == "line"
    assert ask("replay day.nc --dt 30min")["holds"] is True
    assert ask("rolling case.nc --physics st --horizon 1h --step 1h")["cost"] == pytest.approx(38_000)
    assert ask("compare case.nc --physics st --methods nlp")["runs"][0]["cost"] == pytest.approx(38_000)
    points = ask("sweep case.nc --physics st --scale gas_demand=1,0.5 --workers 0")["points"]
    assert [point["cost"] for point in points] == pytest.approx([38_000, 20_000])
    first, *_ = ask("screen day.nc --start 01:00 --outage line --outage generator=dear --workers 0 -o n.csv")[
        "outages"
    ]
    assert (first["label"], first["survives"], first["extra_cost"]) == ("ab", None, pytest.approx(100 * 58))
    assert pd.read_csv("n.csv")["table"].tolist() == ["line", "generator"]
    up, down = ask("flexibility day.nc --workers 0")["flexibility"]
    assert (up["direction"], up["extra_gas"], down["extra_gas"]) == (
        "up",
        pytest.approx(10),
        pytest.approx(0, abs=1e-4),
    )


@pytest.mark.parametrize(
    ("flags", "cost"),
    [
        (["--set", "supply_cost=0.2"], 74_000),
        (["--set", "supply_cost [EUR/t]=200", "--set", "generation_cost:cheap=5"], 73_000),
        (["--set", "generator_in_service:cheap=false"], 36_000 + 200 * 68),
        (["--outage", "line=ab,start=01:00"], 37_000 + 100 * 68),
        (["--outage", "generator=cheap,generator=dear,end=01:00"], 37_000 + 100 * 1000),
    ],
)
def test_set_and_outage_change_the_case(ask, flags, cost):
    assert ask("solve case.nc --physics st", *flags)["cost"] == pytest.approx(cost)


def test_one_scenario_has_its_own_cost_in_json(ask):
    case = pgflex.from_tables(**power_tables())
    case = case.assign(power_demand=case.power_demand * xr.DataArray([0.6, 1], dims="scenario"))
    pgflex.save_result(pgflex.solve(case, first_stage=[]).isel(scenario=0), "one.nc")
    assert ask("info one.nc")["cost"] == pytest.approx(60 * 10)


def test_an_outage_in_a_replay_is_a_surprise(ask):
    ask("solve case.nc -o day.nc")
    assert ask("replay day.nc --dt 10min --outage pipe=ab,start=01:00")["holds"] is False


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--set carbon_price", "NAME=VALUE"),
        ("--set carbon_prize=1", "'carbon_price'"),
        ("--set carbon_price=high", "Give numbers"),
        ("--set carbon_price:a=1", "one number"),
        ("--set supply_max:x=1", "'lng'"),
        ("--set supply_max=-1", "non-negative"),
        ("--outage trunk", "pipe=5"),
        ("--outage pipe=x", "'trunk'"),
    ],
)
def test_a_bad_change_is_refused(run, flag, message):
    code, text = run(f"info small {flag}")
    assert (code, message in text) == (2, True)


@pytest.mark.slow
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


@pytest.mark.slow
def test_statistics_by_period(ask, run):
    ask("solve case.nc -o day.nc")
    table = pd.DataFrame(ask("statistics day.nc --by h")["statistics"])
    assert table.groupby("time")["cost"].sum().tolist() == pytest.approx([19_000] * 2, rel=1e-5)
    assert "energy [MWh]" in run("statistics day.nc -o all.csv")[1]
    assert pd.read_csv("all.csv")["cost [currency]"].sum() == pytest.approx(38_000, rel=1e-5)
    assert run("statistics day.nc --by monthly")[0] == 2
