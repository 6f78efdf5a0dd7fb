"""The map of the report, used in Chromium."""

import re

import numpy as np
import pytest
import xarray as xr
from browser import Browser
from hand_cases import hourly, one_pipe, power_tables, weymouth

import pgflex
from pgflex.plot import report

pytestmark = pytest.mark.slow
DEMAND = [20, 55, 30]  # kg/s in the cold scenario, of which 5 go to the plants


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Two plants burn gas from b. When it is cold, the pressure there is lowest in the second hour."""
    plants = {
        "generator_bus": "a",
        "generator_node": "b",
        "generator_fuel_rate": 0.05,
        "generation_max": 70.0,
    }
    case = one_pipe(**power_tables(**plants), gas_demand=hourly(d=np.subtract(DEMAND, 5)), supply_max=55.0)
    case = case.assign(gas_demand=case.gas_demand * xr.DataArray([0, 1], {"scenario": ["mild", "cold"]}))
    result = pgflex.solve(case, "st", first_stage=[])
    # Above the pressure at 55 kg/s, and below that at 30: the replay breaks it in the cold second hour.
    result["pressure_min"] = result.pressure_min.copy(data=[30, steady_pressure(40)])
    folder = tmp_path_factory.mktemp("report")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "figures", lambda *_: "")
        result.pgflex.report(folder / "day.html")
    with Browser(folder, folder / "day.html", 1280) as browser:
        yield browser


def steady_pressure(flow):
    return np.sqrt(60**2 - weymouth(50, 0.5) * flow**2)


def choose(page, step, scenario):
    page.ask(f"step.value = {step}; scenario.value = {scenario}; scenario.onchange()")


def state(page):
    return page.ask("[step.value, scenario.value, byId('clock').textContent]")


def pressure_in_tip(page):
    return float(re.match(r"node b\npressure: ([\d.]+) bar", page.ask("!tip.hidden && tip.textContent"))[1])


def test_the_clock_shows_when_the_pressures_are_reached(page):
    choose(page, 0, 1)
    page.tap(*page.middle("#later"))
    page.tap(*page.middle("[data-kind=node]:nth-child(2)"))
    assert state(page) == ["1", "1", "2025-01-01 02:00"]
    assert page.ask("byId('since').textContent") == "flows and prices since 01:00"
    assert pressure_in_tip(page) == pytest.approx(steady_pressure(55), abs=0.01)


def test_the_controls_match_the_map_after_the_back_button(page):
    choose(page, 2, 1)
    page.leave_and_come_back()
    step, scenario, clock = state(page)
    assert clock == f"2025-01-01 0{int(step) + 1}:00"
    flow = DEMAND[int(step)] if scenario == "1" else 5
    lowest = re.match(r"Lowest now: (\S+) bar", page.ask("byId('extremes').textContent"))[1]
    assert float(lowest) == pytest.approx(steady_pressure(flow), abs=0.01)


def test_a_violation_is_marked_and_its_row_leads_there(page):
    rings = "[...map.querySelectorAll('.broken')].filter(ring => ring.r.baseVal.value).length"
    choose(page, 0, 0)
    assert page.ask(rings) == 0
    page.ask("var rows = [...byId('violations').querySelectorAll('tr')]")
    row = "rows.find(row => row.textContent.startsWith('pressure_minnode b'))"
    page.ask(f"{row}.querySelector('a').click()")
    assert state(page) == ["1", "1", "2025-01-01 02:00"] and page.ask(rings) > 0
    assert "in the replay: pressure min at node b" in page.ask("!tip.hidden && tip.textContent")
    assert page.middle(".picked") in [
        pytest.approx(page.middle(f".broken:nth-child({number + 1})"), abs=0.5)
        for number in range(page.ask("map.querySelectorAll('.broken').length"))
    ]


def test_plants_have_a_tip_and_the_lowest_pressure_a_button(page):
    choose(page, 0, 1)
    page.tap(*page.middle("[data-kind=generator]"))
    assert set(page.ask("!tip.hidden && tip.textContent").split("\n\n")) == {
        "gas-fired plant cheap\ngeneration: 70 MW",
        "gas-fired plant dear\ngeneration: 30 MW",
    }
    page.ask("[...byId('extremes').children].find(each => /^Lowest of all/.test(each.textContent)).click()")
    assert state(page)[2] == "2025-01-01 02:00"
    assert pressure_in_tip(page) == pytest.approx(steady_pressure(55), abs=0.01)


def test_a_large_network_is_replayed_and_its_parts_are_found_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "figures", lambda *_: "")
    case = pgflex.synthetic_case(250, 250, hours=24, step="24h", stress=0.5)
    pgflex.solve(case, "st").pgflex.report(tmp_path / "day.html")
    line = case.line.values[200]
    with Browser(tmp_path, tmp_path / "day.html", 1280) as page:
        assert "This report replayed" in page.ask("byId('verdict').textContent")
        assert "Filter by a limit's name: " in page.ask("byId('binding').textContent")
        find = "byId('find').value = {!r}; byId('find').dispatchEvent(new Event('change'))"
        page.ask(find.format(f"LINE {line} "))
        page.ask("dispatchEvent(new Event('resize'))")  # as when a phone's keyboard closes
        assert page.ask("!tip.hidden && tip.textContent").startswith(f"line {line}\n")
        assert page.ask("view.zoom") > 1
        page.ask(find.format("nowhere"))
        assert page.ask("byId('find').validationMessage") == "Nothing on the map has this name."


def test_the_keyboard_goes_through_places_and_time(page):
    choose(page, 1, 1)
    page.ask("map.focus()")
    page.press("Escape", "ArrowRight", "ArrowRight", "PageDown")
    assert pressure_in_tip(page) == pytest.approx(steady_pressure(30), abs=0.01)
    page.press("ArrowDown")
    assert page.ask("tip.textContent").startswith("bus a")
