"""GasLib and MATPOWER files, and the download of the published cases."""

import random
import re
import shutil
import threading
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pgflex
from pgflex.case.friction import rough_pipe_friction
from pgflex.io import published

SAMPLES = Path(__file__).parents[2] / "tutorials" / "data"


def load_gaslib(net, **options):
    with pytest.warns(pgflex.PgflexWarning, match="not modelled"):
        return pgflex.load_case(net, **{"scenario": min(net.parent.glob("*.scn"))} | options)


def gaslib(shared, size, **options):
    return load_gaslib(next((shared / f"data/gaslib/GasLib-{size}").glob("*.net")), **options)


def edited(tmp_path, name, old, new):
    text = (SAMPLES / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new))
    return tmp_path / name


def test_rough_pipe_friction():
    assert rough_pipe_friction(1, 0.05e-3) == pytest.approx(0.01054, abs=5e-6)


def test_gaslib_units_and_defaults():
    case = load_gaslib(SAMPLES / "valley.net", supply_cost=0.2, ratio_max=1.3, hours=3)
    assert case.pressure_min.values == pytest.approx([41.01325, 35, 35, 40.01325])
    assert case.pressure_max.values == pytest.approx([55.01325, 70, 70, 70])
    assert case.compressor_outlet_pressure_max.item() == 68
    assert case.pipe_length.values.tolist() == [70, 95, 45]
    assert case.pipe_diameter.values.tolist() == [0.5, 0.4, 0.4]
    assert case.gas_demand.values == pytest.approx(np.tile([20, 30], (3, 1)))  # 90,000 m³/h × 0.8 kg/m³
    assert [
        case[name].item()
        for name in ("supply_max", "compressor_flow_max", "supply_cost", "ratio_max", "heating_value")
    ] == pytest.approx([80, 100, 0.2, 1.3, 48 / 1.108])  # the file's 38.4 MJ/m³ is the gross value
    assert (case.heating_value * case.heating_value_ratio * case.normal_density).item() == pytest.approx(38.4)
    # At 51.755 bar and 283.15 K: Z = 1 + (0.257 - 0.533 / 1.4903) × 1.1251 = 0.8868
    assert case.sound_speed.item() == pytest.approx((0.8868 * 8314.46 * 283.15 / 18) ** 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("size", "counts"),
    [
        (11, [11, 8, 0, 2, 1, 0, 0, 3, 3]),
        (24, [24, 19, 1, 3, 0, 1, 1, 3, 5]),
        (40, [40, 39, 0, 6, 0, 0, 0, 3, 29]),
        (134, [134, 86, 45, 1, 0, 1, 0, 3, 45]),
        (582, [582, 278, 269, 5, 26, 23, 8, 31, 129]),
        # Of its 28 resistors, 6 have a fixed loss and 1 has no drag. They are read as short pipes.
        (4197, [4197, 3537, 343 + 7, 12, 426, 120, 28 - 7, 11, 1009]),
    ],
)
def test_gaslib_counts(shared, size, counts):
    tables = "node pipe short_pipe compressor valve control_valve resistor supplier gas_load"
    case = gaslib(shared, size)
    assert [case.sizes.get(table, 0) for table in tables.split()] == counts


@pytest.mark.parametrize("physics", ["st", "dy"])
@pytest.mark.parametrize("size", [11, 24, 40, 134, 582])
@pytest.mark.slow
def test_gaslib_networks_serve_their_nomination(shared, size, physics):
    case = gaslib(shared, size, hours=3)
    case["gas_demand"] *= np.array([[1], [0.9], [0.95]])
    result = pgflex.solve(case, physics)
    assert result.pgflex.check()["ok"].all()
    assert result.gas_shed.max() < 1e-2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'unit="km" value="70"',
            'unit="league" value="70"',
            "pipe 'upper': length is '70' with the unit 'league'",
        ),
        ('<diameter unit="mm" value="500"/>', "", "pipe 'upper': diameter is missing"),
        ('to="mill"', 'to="mil"', "pipe_to is 'mil'"),
        ("</network>", "", "not complete XML"),
        ("<network ", '<!DOCTYPE network [<!ENTITY a "b">]><network ', "entities, which are not expanded"),
    ],
)
def test_bad_gaslib_files(tmp_path, old, new, message):
    with pytest.raises(pgflex.CaseError, match=message) as caught:
        pgflex.load_case(edited(tmp_path, "valley.net", old, new))
    assert all(re.search(message, problem) for problem in caught.value.problems)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case5_pjm", 17_479.90),
        ("case14_ieee", 2_051.53),
        ("case24_ieee_rts", 61_001.24),
        ("case118_ieee", 93_132.68),
        ("case57_ieee__sad", 38_404.20),
    ],
)
def test_pglib_costs(shared, name, cost):
    result = pgflex.solve(shared / f"data/pglib/pglib_opf_{name}.m")
    assert result.cost.item() == pytest.approx(cost, rel=2e-5)
    assert result.power_shed.sum() == 0


def test_matpower_conventions():
    case = pgflex.load_case(SAMPLES / "valley.m")
    assert case.generator.values.tolist() == ["1", "2", "4"]
    assert case.line_capacity.values.tolist() == [400, np.inf, 250]
    assert case.line_tap.values.tolist() == [1, 1, 1.05]
    assert case.power_demand.values.tolist() == [[200, 400]]
    assert pgflex.solve(case).cost.item() == pytest.approx(0.01 * 350**2 + 20 * 350 + 100 + 45 * 250)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "33000;\n];",
            "33000;\n];\nmpc = scale_load(2, mpc);",
            r"code that may change its data: 'mpc = scale_load\(2, mpc\)'",
        ),
        ("33000;\n];", "33000;\n] * 2;", "code that may change its data"),
        ("33000;\n];", "33", "ends inside mpc.gencost"),
        ("mpc.branch", "mpc.other", "no mpc.branch"),
        ("1 1 0 380 1 1.1 0.9;\n];", "1;\n];", "row 3 is incomplete"),
        ("2 0 0 3 0.01", "2 0 0 4 0.01", "degree above two"),
        ("190 40", "2**95 40", "Write plain numbers"),
    ],
)
def test_bad_matpower_files(tmp_path, old, new, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.load_case(edited(tmp_path, "valley.m", old, new))


def mutated(data, rng):
    at, junk = (
        rng.randrange(len(data)),
        [b"", b"-", b"0", b"nan", b"1e999", b'"', b";", b",", b"\n", b"\xff", b"[", b"<"],
    )
    return rng.choice(
        [
            data[:at],
            data[:at] + data[at // 2 :],
            *[data[:at] + rng.choice(junk) + data[at + rng.randrange(6) :]] * 6,
        ]
    )


@pytest.mark.parametrize("rounds", [25, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["valley.m", "valley.net", "valley.scn", "tables", "case.xlsx", "study"])
@pytest.mark.slow
def test_damaged_files_give_a_case_or_a_case_error(request, tmp_path, kind, rounds):
    source, options = tmp_path / kind, {}
    if kind == "study":
        study = request.getfixturevalue("shared") / "data/study/integrated_power_and_gas/Case_Study_A"
        shutil.copytree(study, source, copy_function=shutil.copyfile)
    elif kind.startswith("valley"):
        shutil.copy(SAMPLES / kind, source)
    else:
        pgflex.save_case(pgflex.load_case("small").isel(time=slice(3)), source)
    targets = sorted(source.rglob("*.csv")) if source.is_dir() else [source]
    if kind == "valley.scn":
        source, options = SAMPLES / "valley.net", {"scenario": source}
    rng, refused = random.Random(rounds), 0
    for _ in range(rounds):
        target = rng.choice(targets)
        original = target.read_bytes()
        target.write_bytes(mutated(original, rng))
        try:
            with warnings.catch_warnings(action="ignore"):
                assert pgflex.load_case(source, **options).attrs["pgflex_format"] == 3
        except pgflex.CaseError:
            refused += 1
        target.write_bytes(original)
    assert refused > rounds / 5


@pytest.fixture
def mirror(shared, tmp_path, monkeypatch):
    """A loopback server in place of the real download. Yields its folder."""
    shutil.copytree(shared / "data/study", tmp_path / "served", copy_function=shutil.copyfile)
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setattr(published, "_URL", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.delenv("PGFLEX_DATA")
    monkeypatch.setenv("PGFLEX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server, tmp_path / "served"
    server.shutdown()
    server.server_close()


def test_a_download_is_cached_and_going_offline_is_explained(mirror, tmp_path):
    case = pgflex.load_case("case-a")
    assert case.pipe_length.values.tolist() == [75, 50, 25]
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(b"damaged")
    assert pgflex.load_case("case-a").identical(case)
    mirror[0].shutdown()
    mirror[0].server_close()
    assert pgflex.load_case("case-a").identical(case)
    with pytest.raises(pgflex.CaseError, match="offline.*PGFLEX_DATA"):
        pgflex.load_case("gaslib40-ieee24")


@pytest.mark.parametrize(
    ("answers", "pauses", "message"),
    [
        ([503, "hang up", 429], [0.5, 1, 7], None),
        ([503] * 5, [0.5, 1, 2, 4], "answered 503.*Try again later"),
        ([404], [], "answered 404"),
    ],
)
def test_a_busy_server_is_asked_again(mirror, monkeypatch, answers, pauses, message):
    answers, waited = list(answers), []

    class Busy(SimpleHTTPRequestHandler):
        def do_GET(self):
            if not answers:
                super().do_GET()
            elif (answer := answers.pop(0)) != "hang up":
                self.send_response(answer)
                if answer == 429:
                    self.send_header("Retry-After", "7")
                self.end_headers()

    mirror[0].RequestHandlerClass = partial(Busy, directory=mirror[1])
    monkeypatch.setattr(published, "time", SimpleNamespace(sleep=waited.append))
    if message:
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.load_case("case-a")
    else:
        assert pgflex.load_case("case-a").pipe_length.values.tolist() == [75, 50, 25]
    assert waited == pauses


def test_a_local_copy_with_windows_line_ends_is_the_published_one(shared, tmp_path, monkeypatch):
    case = pgflex.load_case("case-a")
    shutil.copytree(shared / "data/study", tmp_path / "inputs", copy_function=shutil.copyfile)
    for path in tmp_path.rglob("*.csv"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    monkeypatch.setenv("PGFLEX_DATA", str(tmp_path / "inputs"))
    assert pgflex.load_case("case-a").identical(case)


def test_a_changed_file_fails_its_checksum(mirror, tmp_path, monkeypatch):
    pipes = mirror[1] / "integrated_power_and_gas/Case_Study_A/gas/gas_pipes.csv"
    pipes.write_text(pipes.read_text().replace("75000", "76000"))
    with pytest.raises(pgflex.CaseError, match="gas_pipes.csv does not match its checksum"):
        pgflex.load_case("case-a")
    assert not (tmp_path / "cache").exists()
    monkeypatch.setenv("PGFLEX_DATA", str(mirror[1]))
    with pytest.warns(pgflex.PgflexWarning, match="not the published file"):
        pgflex.load_case("case-a")
