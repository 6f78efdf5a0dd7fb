"""What the summary and the record of what binds say of times and scenarios."""

import pytest
import xarray as xr
from hand_cases import hourly, power_tables

import pgflex


@pytest.fixture(scope="module")
def case():
    """The line is out from 01:00 in both scenarios. The cheap plant is out twice, in one of them."""
    case = pgflex.from_tables(**power_tables(), line_in_service=hourly(ab=[True, False, False, True]))
    is_in = xr.ones_like(case.generation_max * case.line_in_service.isel(line=0, drop=True), bool)
    is_in = is_in.expand_dims(scenario=["fine", "faulty"]).copy()
    is_in.loc[{"scenario": "faulty", "generator": "cheap", "time": case.time[[0, 3]]}] = False
    return case.assign(generator_in_service=is_in)


@pytest.fixture(scope="module")
def plan(case):
    return pgflex.solve(case, first_stage=["generation:cheap"])


def test_outages_have_their_times_and_scenarios(plan):
    text = plan.pgflex.summary()
    assert "line ab from 01:00 to 03:00; " in text
    assert "generator cheap from 00:00 to 01:00, 03:00 to 04:00 in scenario faulty\n" in text
    assert "generator cheap" not in plan.sel(scenario="fine").pgflex.summary()


def test_only_what_is_shared_is_called_so(plan):
    assert "2 that share generation of cheap while in service, at" in plan.pgflex.summary()
    assert (
        "share generation of dear, at"
        in plan.assign_attrs(first_stage='{"generation": ["dear"]}').pgflex.summary()
    )
    assert "share no decision" in plan.assign_attrs(first_stage="{}").pgflex.summary()


@pytest.mark.parametrize(
    ("part", "reason"),
    [
        ({"scenario": 0}, "all scenarios"),
        ({"scenario": [0]}, "all scenarios"),
        ({"time": [0, 1]}, "all steps"),
    ],
)
def test_a_part_of_a_result_does_not_get_the_limits_of_the_whole(plan, part, reason):
    assert "limit" in plan.pgflex.binding()
    with pytest.raises(pgflex.CaseError, match=f"recorded for {reason}"):
        plan.isel(part).pgflex.binding()


def test_nor_does_one_scenario_of_a_sweep(case):
    study = pgflex.sweep(case, first_stage=[], method=["nlp"], workers=0)
    assert "limit" in study.pgflex.binding()
    with pytest.raises(pgflex.CaseError, match="recorded for all scenarios"):
        study.isel(scenario=0).pgflex.binding()
