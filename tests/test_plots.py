"""Plots and the report."""

import html
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import unavailable
from hand_cases import gas_tables, hourly, one_pipe, pipes, power_tables

import pgflex

NASTY = "</script><img src=x onerror=document.title='run'>$\\bad{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def subjects(small, day):
    return {
        "replay": pgflex.replay(day, "30min", "20km"),
        "convergence": pgflex.solve(small, method="slp", dt="4h"),
        "flexibility": pgflex.flexibility(day, "22h", workers=0),
    }


@pytest.mark.parametrize(
    "name",
    [
        "dispatch",
        "gas_balance",
        "pressure",
        "linepack",
        "prices",
        "pipe",
        "inertia",
        "replay",
        "convergence",
        "flexibility",
    ],
)
def test_a_plot_takes_and_returns_axes_with_units(day, subjects, name):
    _, ax = plt.subplots()
    assert getattr(subjects.get(name, day).pgflex.plot, name)(ax=ax) is ax
    ax.figure.canvas.draw()
    assert re.search(r"\[.+\]$", ax.get_xlabel()) and re.search(r"\[.+\]$", ax.get_ylabel())


def lines(ax):
    return {line.get_label(): np.asarray(line.get_ydata(), dtype=float) for line in ax.lines}


def test_the_lines_are_the_results_values(day, subjects):
    plot, replayed, iterated = day.pgflex.plot, subjects["replay"], subjects["convergence"]
    packed = (day.linepack - day.linepack[0]).sum("pipe") / 1000
    for drawn, values in (
        (lines(plot.pressure("city"))["node city"], day.pressure.sel(node="city")),
        (lines(plot.dispatch())["demand"][:-1], day.power_demand.sum("power_load")),
        (lines(plot.gas_balance())["supply"][:-1], day.supply.sum("supplier")),
        (lines(plot.linepack())["all pipes"][1:], packed),
        (lines(plot.prices("gas"))["median"][:-1], day.gas_price.median("node")),
        (lines(plot.inertia("spur"))["friction β"][:-1], day.pgflex.inertia().friction.sel(pipe="spur")),
        (
            lines(replayed.pgflex.plot.replay("city"))["node city, planned"][1::2],
            day.pressure.sel(node="city"),
        ),
        (10 ** lines(iterated.pgflex.plot.convergence())["penalty δ"], iterated.iteration_penalty),
    ):
        assert drawn == pytest.approx(values.values, abs=1e-6)


def test_the_dispatch_is_stacked_up_to_the_demand(day):
    top = max(area.get_paths()[0].vertices[:, 1].max() for area in day.pgflex.plot.dispatch().collections)
    assert top == pytest.approx(day.power_demand.sum("power_load").max().item())


def test_the_colours_of_a_pipe_and_of_the_map_span_their_pressures(day):
    along = day.pgflex.plot.pipe("spur").collections[0].get_array()
    ends = day.pressure.sel(node=["port", "junction"]).values.T
    assert np.asarray(along[[0, -1]]) == pytest.approx(ends, abs=0.1)
    evening = day.pressure.sel(time="2025-01-01 18:00").values
    assert day.pgflex.plot.network("pressure", "18:30").child_axes[0].get_xlim() == pytest.approx(
        (evening.min(), evening.max())
    )


@pytest.mark.parametrize(
    ("color", "unit"), [("pressure", "bar"), ("flow", "kg/s"), ("price", "currency/kg"), ("gap", "%")]
)
@pytest.mark.parametrize("time", [None, "18:30"])
def test_the_map_says_what_its_colours_mean(day, color, unit, time):
    ax = day.assign(node_x=day.node_x * np.nan).pgflex.plot.network(color, time)
    ax.figure.canvas.draw()
    assert f"[{unit}]" in ax.child_axes[0].get_xlabel()


def test_a_plot_of_what_is_not_there_is_refused(day):
    with pytest.raises(pgflex.CaseError, match="method slp"):
        day.pgflex.plot.convergence()
    with pytest.raises(pgflex.CaseError, match="no node 'cty'"):
        day.pgflex.plot.pressure("cty")


@pytest.mark.parametrize(
    ("tables", "figures"), [(gas_tables("ab") | {"pipe": pipes("ab")}, 6), (power_tables(), 2)]
)
def test_a_report_of_one_network_and_one_step(tmp_path, tables, figures):
    pgflex.solve(pgflex.from_tables(**tables)).pgflex.report(tmp_path / "day.html")
    page = (tmp_path / "day.html").read_text()
    assert page.count("<figure>") == figures
    assert not re.search(r"https?:|//[a-z]+\.[a-z]+/", re.sub(r"base64,[^\"]*", "", page))


@pytest.mark.slow
def test_the_report_in_a_browser(tmp_path):
    browser = shutil.which("chromium") or unavailable("needs chromium on the PATH")
    case = one_pipe(gas_demand=hourly(d=[10, 50])).assign_coords(node=["a", NASTY]).assign_attrs(name=NASTY)
    result = pgflex.solve(case.assign(pipe_to=NASTY, gas_load_node=NASTY), "st")
    result.pgflex.report(tmp_path / "day.html")
    use_it = """<script>
        step.value = 1; step.dispatchEvent(new Event("input"));
        document.querySelectorAll("[data-kind=node]")[1].dispatchEvent(new PointerEvent("pointermove"));
    </script></body>"""
    (tmp_path / "used.html").write_text((tmp_path / "day.html").read_text().replace("</body>", use_it))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "used.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    tip = html.unescape(re.search(r'<div id="tip"[^>]*>(.*?)</div>', page, re.DOTALL)[1])
    assert tip.startswith(f"node {NASTY}\npressure: {result.pressure[1, 1].item():.3f}".rstrip("0"))
    assert '<output id="clock">2025-01-01 01:00:00</output>' in page
    assert "<img src=" not in page and "<title>run" not in page
