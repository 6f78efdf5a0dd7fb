"""The ranked table of outages, against hand calculations."""

from importlib import import_module

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, pipes, plants, power_tables, weymouth
from random_mixes import screen_a_plan

import pgflex
from pgflex.studies.screen.rest import Rest

K, PER_BAR = weymouth(50, 0.5), gas_per_bar(50, 0.5)
DEMAND = hourly(d=[50, 50, 50])


def screen(plan, start="01:00", **more):
    return pgflex.screen(plan, start, workers=0, **more).set_index("label")


def power_case(**more):
    generator = more.pop("generator", {})
    return pgflex.from_tables(**power_tables(**generator) | more, power_demand=hourly(d=[100, 100, 100]))


@pytest.fixture(scope="module")
def power_plan():
    return pgflex.solve(power_case())


@pytest.fixture
def solves(monkeypatch):
    """A list that grows with each solve."""
    solved, solve = [], Rest.solve
    monkeypatch.setattr(Rest, "solve", lambda *given: solved.append(1) or solve(*given))
    return solved


def test_a_chain_of_two_pipes():
    """Without ab, the load empties bc to 30 bar. Without bc it gets nothing, and ab fills up to 60 bar."""
    plan = pgflex.solve(pgflex.from_tables(**gas_tables("abc"), pipe=pipes("ab", "bc"), gas_demand=DEMAND))
    table = screen(plan, pipe=True)
    assert list(table.index) == ["bc", "ab"] and (table.status == "locally_optimal").all()
    b, c = np.sqrt(60**2 - K * 50**2 * np.array([1, 2]))
    wanted, drained, packed = 50 * 7200, PER_BAR * ((b + c) / 2 - 30), PER_BAR * (60 - b) / 2
    assert table.gas_shed.values == pytest.approx([wanted, wanted - drained], rel=1e-3)
    assert table.extra_cost["bc"] == pytest.approx(9.9 * wanted + 0.1 * packed, rel=1e-5)
    # The gas from bc is not free: it has to be put back, at 0.1.
    assert table.extra_cost["ab"] == pytest.approx(9.9 * table.gas_shed["ab"], rel=1e-5)
    assert "in pipe ab and 1 more" in table.message["ab"]
    # As bc empties evenly, its flow rises linearly towards the load.
    mean_at_the_limit = np.sqrt(30**2 + K * 50**2 * (1 - np.linspace(0, 1, 999) ** 3) / 3).mean()
    lasts = PER_BAR * ((b + c) / 2 - mean_at_the_limit) / 50 / 3600
    assert table.survives.values == pytest.approx([0, lasts], abs=1.5 / 60)
    assert table[["limit", "where"]].values.tolist() == [
        ["gas_balance", "node c"],
        ["pressure_min", "node c"],
    ]

    ax = plan.pgflex.plot.ranking(table.reset_index())
    assert [bar.get_width() for bar in ax.patches] == table.extra_cost.tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["pipe bc", "pipe ab"]
    assert ax.texts[0].get_text().endswith("survives 0 min")
    plt.close("all")


def test_a_reaction_that_lacks_gas_does_not_live_on_the_linepack():
    """The second supplier has only 20 kg/s, at 0.3. The pipe must end as it began, so 30 kg/s are shed."""
    suppliers = {"supplier": ["s", "t"], "supplier_node": ["a", "b"], "supply_cost": [0.1, 0.3]}
    plan = pgflex.solve(one_pipe(supplier=suppliers | {"supply_max": [500, 20]}, gas_demand=DEMAND))
    table = screen(plan, horizon="1h", supplier=True)
    assert table.extra_cost.to_dict() == pytest.approx({"s": (0.2 * 20 + 9.9 * 30) * 3600, "t": 0}, rel=1e-5)
    assert (table.survives["t"], table.limit["t"], table.gas_shed["s"]) == (1, "", pytest.approx(30 * 3600))


def test_no_load_is_shed_for_a_pressure_that_one_pipe_of_two_cannot_keep():
    plan = pgflex.solve(one_pipe(pipe=pipes("ab", "ba"), gas_demand=DEMAND))
    row = screen(plan, None, pipe="ba").loc["ba"]
    assert (row.survives, row.gas_shed, row.extra_cost) == (3, 0, 0)
    missing = PER_BAR * -np.diff(np.sqrt(60**2 - K * np.array([25, 50]) ** 2)).item() / 2
    assert float(row.message.split()[0].replace(",", "")) == pytest.approx(missing, rel=0.01)


def test_a_store_that_no_schedule_can_refill_is_excused():
    """It is emptied in the dear first hour. The weak supplier could put back only a tenth."""
    suppliers = {"supplier": ["s", "t"], "supplier_node": "a", "supply_max": [500, 1]}
    store = {"storage": ["c"], "storage_node": "a", "storage_capacity": 36_000, "storage_initial": 36_000}
    tables = gas_tables("a") | {
        "storage": store | {"storage_injection_max": 10, "storage_withdrawal_max": 10}
    }
    prices, demand = hourly(s=[0.2, 0.1], t=[0.3, 0.3]), hourly(d=[50, 0])
    case = pgflex.from_tables(**tables | {"supplier": suppliers}, supply_cost=prices, gas_demand=demand)
    row = screen(pgflex.solve(case), supplier="s").loc["s"]
    assert row.status == "optimal" and row.extra_cost == pytest.approx(36_000 * (0.3 - 0.1))
    assert "missing at the end in storage c" in row.message


def test_a_supplier_that_is_cut_off_is_excused_from_its_ramp_and_its_contract():
    suppliers = {"supplier": ["s", "t"], "supplier_node": ["a", "b"], "supply_cost": [0.1, 0.3]}
    suppliers |= {"supply_max": 500, "supply_ramp": [5, np.inf], "supply_daily_min": [20 * 86_400, 0]}
    tables = gas_tables("ab") | {"supplier": suppliers, "valve": link("valve", "ab")}
    row = screen(pgflex.solve(pgflex.from_tables(**tables, gas_demand=DEMAND)), valve=True).loc["ab"]
    assert row.extra_cost == pytest.approx(0.2 * 50 * 7200)
    assert "supply_ramp of supplier s cannot be kept" in row.message


def test_a_part_of_a_plan_ends_as_the_plan_has_it_then():
    """The battery fills at 10 in the second step, for the third. Without the cheap plant that costs 50."""
    battery = {"battery_bus": ["b"], "battery_capacity": 40, "battery_power": 20}
    profiles = hourly(d=[300, 300, 100, 100, 300, 300])
    plan = pgflex.solve(pgflex.from_tables(**power_tables(), battery=battery, power_demand=profiles), dt="2h")
    row = screen(plan, "02:00", horizon="2h", generator="cheap").loc["cheap"]
    assert row.extra_cost == pytest.approx(2 * 120 * 40)


def test_an_outage_without_a_schedule_comes_first_with_its_reason():
    table = screen(
        pgflex.solve(power_case(generator={"generation_min": [40.0, 0.0]})), generator="cheap", line=True
    )
    assert table.status.tolist() == ["infeasible", "optimal"] and table.survives.isna().all()
    assert np.isnan(table.extra_cost["ab"]) and "generation_min of generator cheap" in table.message["ab"]
    assert table.extra_cost["cheap"] == pytest.approx(2 * 100 * 40)


def test_only_what_is_idle_and_has_no_duties_needs_no_solve(power_plan, solves):
    assert screen(power_plan, generator="dear").extra_cost.item() == 0 and len(solves) == 1
    standing_by = pgflex.solve(power_case(generator={"generation_cost_constant": [0, 70.0]}))
    assert screen(standing_by, generator="dear").extra_cost.item() == pytest.approx(-140)


def test_plants_go_on_as_the_plan_left_them():
    """The cheap plant has just stopped, and stays off for another hour whatever happens."""
    plan = pgflex.solve(
        plants([100, 10, 100, 100], min_down_time=[2, 0], initial_up_time=[0.5, None], min_up_time=[1, 0])
    )
    row = screen(plan, "02:00", generator="dear").loc["dear"]
    assert (row.power_shed, row.extra_cost) == pytest.approx((100, 100 * (1000 - 50)))


@pytest.mark.parametrize(
    ("more", "options", "owed"),
    [
        ({"battery_cyclic": True}, {}, 20 * 10),
        ({"battery_value": 99}, {"initial": "periodic"}, 20 * 10),
        ({"battery_initial": 20, "battery_target": 15}, {}, 15 * 10),
        ({"battery_initial": 20, "battery_target": 15, "battery_shortfall_cost": 30}, {}, 15 * 30),
    ],
)
def test_a_battery_that_is_out_owes_its_last_level(more, options, owed):
    """It is emptied in the dear first hour, and was to be filled at 10 in the second."""
    battery = {"battery": ["x"], "battery_bus": "b", "battery_capacity": 20, "battery_power": 20} | more
    case = pgflex.from_tables(**power_tables(), battery=battery, power_demand=hourly(d=[300, 100]))
    row = screen(pgflex.solve(case, **options), battery=True).loc["x"]
    assert row.extra_cost == pytest.approx(owed - 10 * more.get("battery_target", 20), abs=0.02)
    assert row.message.endswith(f"a cost of {owed}.")


@pytest.mark.slow
def test_a_store_resumes_and_notices_what_has_changed(power_plan, tmp_path, solves, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    store = {"store": tmp_path / "store"}
    screen(power_plan, line=True, **store)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(import_module("pgflex.studies.screen"), "react", interrupted)
        screen(power_plan, None, line=True, **store)
    pgflex.save_result(power_plan.assign(solve_time=9.0), tmp_path / "plan.nc")
    table = screen(tmp_path / "plan.nc", **store)
    assert table.extra_cost.to_dict() == pytest.approx({"ab": 8000, "cheap": 8000, "dear": 0})
    assert len(solves) == 4
    reaction = pgflex.open_sweep(tmp_path / "store").pgflex.point(outage="line ab")
    assert reaction.generation.values == pytest.approx(np.array([[0, 100]] * 2), abs=1e-3)
    dearer = pgflex.solve(power_case(generator={"generation_cost": [10.0, 60.0]}))
    assert screen(dearer, line=True, **store).extra_cost.item() == pytest.approx(10_000)


@pytest.mark.slow
def test_own_equations_must_be_given_again():
    def solar(problem):
        problem.inject(30, bus="b")

    plan = pgflex.solve(power_case(), customise=solar)
    with pytest.raises(pgflex.CaseError, match="equations of your own"):
        screen(plan, line=True)
    assert screen(plan, line=True, customise=solar).extra_cost.item() == pytest.approx(2 * 70 * 40)


@pytest.mark.slow
def test_scenarios_are_screened_one_at_a_time():
    case = power_case()
    case = case.assign(power_demand=case.power_demand * xr.DataArray([1, 0.5], dims="scenario"))
    plan = pgflex.solve(case, first_stage=[])
    with pytest.raises(pgflex.CaseError, match="needs one scenario"):
        screen(plan)
    assert screen(plan.isel(scenario=1), line=True).extra_cost.item() == pytest.approx(2 * 50 * 40)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"start": "00:30"}, "on the plan's steps of 1h"),
        ({"horizon": "3h"}, "at most the 2h that the plan has left"),
        ({"line": "ba"}, "no line 'ba'"),
        ({"bus": True}, "no table 'bus' that can be out"),
        ({"pipe": True}, "no table 'pipe'"),
        ({"line": []}, "no outage to screen"),
        ({"lines": True}, "no table 'lines'"),
        ({"restore": "none"}, "takes restore from the plan"),
        ({"hold": True, "method": "pelp"}, "cannot use pelp"),
    ],
)
def test_bad_input_is_refused(power_plan, given, complaint):
    with pytest.raises(pgflex.CaseError, match=complaint):
        screen(power_plan, **given)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*reserve")
@pytest.mark.parametrize("seed", [1, 16])
def test_random_mixes(seed):
    assert screen_a_plan(seed) != "no schedule"


@pytest.mark.slow
def test_workers_find_the_survival_of_a_whole_replay(small):
    plan = pgflex.solve(small, dt="4h", hold=True)
    parts = {"pipe": "trunk", "supplier": "field"}
    table = pgflex.screen(plan, "12:00", workers=1, **parts)
    for row in table.itertuples():
        shut = pgflex.outage(plan, start="12:00", **{row.table: row.label})
        broken = pgflex.replay(plan, case=shut).pgflex.violations().set_index(["limit", "where"])["first"]
        assert broken[row.limit, row.where] == broken.min()
        assert (broken.min() - plan.indexes["time"][3]) / pd.Timedelta("1h") == pytest.approx(row.survives)
