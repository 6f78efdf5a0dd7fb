"""The report, as text and in Chromium."""

import html
import json
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browser import Browser, chromium
from hand_cases import gas_tables, hourly, link, one_pipe, pipes, power_tables

import pgflex
from pgflex.plot import report
from pgflex.plot.report import tables, verdict

NASTY = "</script><img src=x onerror=document.title='run'>$\\bad{$"


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    """The report's text without its pictures, which take most of the time."""
    monkeypatch.setattr(report, "figures", lambda *_: "")

    def write(result):
        result.pgflex.report(tmp_path / "day.html")
        return (tmp_path / "day.html").read_text(encoding="utf-8")

    return write


@pytest.fixture(scope="module")
def steady():
    return pgflex.solve(one_pipe())


def verdict_on(page):
    return re.search(r'<p id="verdict" class="(\w+)">(.*?)</p>', page).groups()


def section(page, name):
    return re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]


def cells(text):
    return [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in re.findall(r"<tr[^>]*>(<td.*?)</tr>", text)]


@pytest.mark.parametrize(
    ("tables", "figures"), [(gas_tables("ab") | {"pipe": pipes("ab")}, 7), (power_tables(), 3)]
)
def test_a_report_of_one_network_and_one_step(tmp_path, tables, figures):
    pgflex.solve(pgflex.from_tables(**tables)).pgflex.report(tmp_path / "day.html")
    page = (tmp_path / "day.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == figures
    assert not re.search(r"https?:|//[a-z]+\.[a-z]+/", re.sub(r"base64,[^\"]*", "", page))


def test_the_verdict_is_the_results_own_or_that_of_a_replay(page_of, steady):
    outcome, text = verdict_on(page_of(steady))
    assert outcome == "holds" and text.startswith("Holds") and "This report replayed" in text
    own = steady.assign_attrs(verdict="Does not hold: <b>").assign(hold_premium=0.0)
    assert verdict_on(page_of(own)) == ("breaks", "Does not hold: &lt;b&gt;")


@pytest.mark.slow
def test_a_replay_that_is_dear_or_fails_does_not_stop_the_report(page_of, steady, monkeypatch):
    monkeypatch.setattr(verdict, "replay", lambda _: 1 / 0)
    outcome, text = verdict_on(page_of(steady))
    assert outcome == "open" and text.startswith("Not replayed: division by zero. For a verdict, run")
    week = pgflex.solve(one_pipe().assign_attrs(dt="168h"))
    assert "takes a while at this size. For a verdict, run pgflex replay" in verdict_on(page_of(week))[1]


def test_the_tables_of_a_congested_line(page_of):
    """The line carries 80 of 100 MW, so one more saves 50 - 10, and the cheap plant makes 80 MWh for 800."""
    page = page_of(pgflex.solve(pgflex.from_tables(**power_tables(), line_capacity=80.0)))
    assert cells(section(page, "binding")) == [["line_capacity", "line ab", "1", "40", "currency/MW"]]
    assert ["generator", "cheap", "80", "800"] in [row[:4] for row in cells(section(page, "statistics"))]


def test_the_tables_show_every_row_or_the_reason_for_none(page_of, steady, monkeypatch):
    def refuse(_):
        raise pgflex.CaseError("No <duals>.")

    rows = pd.MultiIndex.from_product([["supplier"], [NASTY, *range(1999)]], names=["component", "label"])
    table = pd.DataFrame({"energy": 12345.6, "cost": 0.123456, "profit": [np.nan] + [-1e-9] * 1999}, rows)
    table.attrs["units"] = {"energy": "MWh", "cost": "currency", "profit": "currency"}
    monkeypatch.setattr(tables, "binding", refuse)
    monkeypatch.setattr(tables, "statistics", lambda _: table)
    page = page_of(steady)
    assert "No &lt;duals&gt;." in section(page, "binding")
    text = section(page, "statistics")
    first, second, *rest = cells(text)
    assert first == ["supplier", html.escape(NASTY), "12,346", "0.123", ""] and second[-1] == "0"
    assert len(rest) == 1998 and text.count("<tr hidden>") == 1988
    assert "energy</button><small>MWh</small>" in text


def data_of(page):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page)[1])


def series(page, name):
    return next(each for table in data_of(page)["tables"] for each in table["series"] if each["name"] == name)


def test_an_extreme_step_and_noise_stay_off_the_scale(page_of):
    result = pgflex.solve(pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100] * 6)))
    price = [[9000, 9000], [20, 30], [20, 24], [3e-5, 40], [20, 20], [20, 25]]
    flow = result.line_flow.copy(data=[[100], [0.004], [-0.004], [0.02], [100], [100]])
    page = page_of(result.assign(power_price=result.power_price.copy(data=price), line_flow=flow))
    assert series(page, "power_price")["range"][1] == 40
    assert series(page, "power_price")["values"][0][::3] == [[9000, 9000], [0, 40]]
    assert series(page, "line_flow")["values"][0][:4] == [[100], [0], [0], [0.02]]


def test_an_idle_plant_shows_no_noise(page_of):
    result = pgflex.solve(pgflex.from_tables(**power_tables(demand=2e4, generation_max=3e4)))
    page = page_of(result.assign(generation=result.generation + 0.004))
    assert ["generator", "dear", "0", "0"] in [row[:4] for row in cells(section(page, "statistics"))]


def test_a_ratio_is_valued_for_a_hundredth(page_of, monkeypatch):
    """The inlet is held at 60 bar, so 0.01 more gives 0.6 bar more at the outlet."""
    monkeypatch.setattr(verdict, "_is_cheap", lambda *_: False)
    given = gas_tables("abc", 400.0) | {"compressor": link("compressor", "ab", ratio_max=1.1)}
    result = pgflex.solve(pgflex.from_tables(**given, pipe=pipes("bc")), "st")
    per_bar = (
        result.pgflex.binding().set_index("limit")["value"]["pressure_min"] * 66 / 30
    )  # p_in dp_in = p dp
    (row,) = (row for row in cells(section(page_of(result), "binding")) if row[0] == "ratio_max")
    assert (float(row[3].replace(",", "")), row[4]) == (
        pytest.approx(0.6 * per_bar, rel=1e-3),
        "currency/0.01",
    )


def test_a_violation_leads_to_its_place_and_a_collapse_is_one(page_of, steady):
    assert 'id="violations"' not in page_of(steady)
    drained = pgflex.replay(steady, "5min", "25km", case=one_pipe(150.0, supply_max=40.0))
    page = page_of(drained)
    places = {each["cells"]["limit"]: each["place"] for each in data_of(page)["violations"]}
    assert places["collapse"] == ["node", "b"] and places["supply_max"] == ["node", "a"]
    assert cells(section(page, "violations"))[0][:2] == ["collapse", "node b"]


@pytest.mark.slow
def test_a_report_of_scenarios(tmp_path):
    case = one_pipe(gas_demand=hourly(d=[10, 50]))
    demand = case.gas_demand * xr.DataArray(
        [[1, 1], [1, 0.5]], {"scenario": ["cold", "mild"]}, ("scenario", "time")
    )
    result = pgflex.solve(case.assign(gas_demand=demand), "st", first_stage=[])
    result.pgflex.report(tmp_path / "day.html")
    with Browser(tmp_path, tmp_path / "day.html", 1280) as page:
        assert "replayed 2 scenarios" in page.ask("byId('verdict').textContent")
        page.ask("scenario.value = step.value = 1; scenario.onchange()")
        page.tap(*page.middle("[data-kind=pipe]"))
        assert page.ask("tip.textContent").startswith("pipe ab\npipe flow: 25 kg/s")


@pytest.mark.slow
def test_the_report_on_a_phone(day, tmp_path):
    day.pgflex.report(tmp_path / "day.html")
    city, field = (
        f"[data-kind=node]:nth-child({day.indexes['node'].get_loc(name) + 1})" for name in ("city", "field")
    )
    with Browser(tmp_path, tmp_path / "day.html", 375) as page:

        def distance():
            return np.hypot(*np.subtract(page.middle(city), page.middle(field)))

        assert page.ask("[innerWidth, document.documentElement.scrollWidth]") == [375, 375]
        assert page.ask("byId('verdict').className") == "breaks"
        assert {"city", "booster"} <= set(
            page.ask("[...map.querySelectorAll('text')].map(e => e.textContent)")
        )

        x, y = page.middle(city)
        page.tap(x + 6, y + 6)
        assert page.ask("!tip.hidden && tip.textContent").startswith("node city\npressure: ")
        assert page.ask("tip.getBoundingClientRect().right") <= 375

        whole = distance()
        page.pinch(x, y, 20, 60)
        assert distance() == pytest.approx(3 * whole, rel=0.01)
        page.tap(*page.middle("#whole"))
        assert distance() == pytest.approx(whole)
        page.tap(*page.middle("#closer"))
        assert distance() == pytest.approx(2 * whole)

        page.ask("var all = part => [...byId('statistics').querySelectorAll(part)]")
        page.ask("all('input')[0].value = 'Generator'; all('input')[0].oninput()")
        page.ask("all('th').find(head => head.textContent.startsWith('energy')).click()")
        shown = "all('tbody tr:not([hidden])').map(row => row.cells[1].textContent)"
        assert page.ask(shown) == list(day.generation.sum("time").to_series().sort_values().index[::-1])
        page.ask("all('input')[0].value = 'plant'; all('input')[0].oninput()")
        assert set(page.ask(shown)) == {*day.generator.values, *day.wind_farm.values}

        # Scrolled to either end, a table shows what names a row and its unit.
        page.ask(
            "var seen = cell => (box => box.left >= 0 && box.right <= 375)(cell.getBoundingClientRect())"
        )
        for left in (0, 1000):
            page.ask(f"document.querySelectorAll('.scroll').forEach(box => box.scrollLeft = {left})")
            assert page.ask("all('tr:not([hidden]) > :nth-child(-n+2)').every(seen)")
            assert page.ask("[...byId('binding').querySelectorAll('td:last-child')].every(seen)")
        assert page.ask("all('.scroll')[0].scrollLeft") > 0


@pytest.mark.slow
def test_the_report_in_a_browser(tmp_path):
    case = one_pipe(gas_demand=hourly(d=[10, 50])).assign_coords(node=["a", NASTY]).assign_attrs(name=NASTY)
    result = pgflex.solve(case.assign(pipe_to=NASTY, gas_load_node=NASTY), "st")
    result.pgflex.report(tmp_path / "day.html")
    use_it = """<script>
        step.value = 1; step.dispatchEvent(new Event("input"));
        document.querySelectorAll("[data-kind=node]")[1].dispatchEvent(new PointerEvent("pointermove"));
    </script></body>"""
    (tmp_path / "used.html").write_text((tmp_path / "day.html").read_text().replace("</body>", use_it))
    command = [*chromium(tmp_path), "--dump-dom", (tmp_path / "used.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    tip = html.unescape(re.search(r'<div id="tip"[^>]*>(.*?)</div>', page, re.DOTALL)[1])
    assert tip.startswith(f"node {NASTY}\npressure: {result.pressure[1, 1].item():.3f}".rstrip("0"))
    assert '<output id="clock">2025-01-01 02:00</output>' in page
    assert "<img src=" not in page and "<title>run" not in page
