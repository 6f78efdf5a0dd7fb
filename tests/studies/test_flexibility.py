"""How much more or less gas the plants can draw."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_per_bar, hourly, one_pipe, pipes, power_tables

import pgflex


@pytest.fixture(scope="module")
def tank():
    """A short, wide pipe at 50 bar, whose friction is negligible. Its supplier matches its plant's 5 kg/s."""
    tables = power_tables(
        generation_cost=[0, 500], generation_max=5000, generator_node=["b", ""], generator_fuel_rate=[0.05, 0]
    )
    case = one_pipe(
        pipe=pipes("ab", length=10, diameter=1.5),
        gas_demand=hourly(d=[0] * 4),
        supply_min=5,
        supply_max=5,
        **tables,
    )
    start = pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": 50.0, "flow_kg_s": 5.0})
    return pgflex.solve(case.assign(pressure_fixed=np.nan), initial=start)


def test_the_flexibility_of_one_pipe_is_its_linepack(tank):
    found = pgflex.flexibility(tank, "2h", workers=0)
    up, down = (found.sel(direction=way) for way in ("up", "down"))
    expected = (50 - 30) * gas_per_bar(10, 1.5) / 7200
    assert up.extra_gas.values == pytest.approx([expected] * 3, rel=2e-3)
    assert up.extra_power.values == pytest.approx([expected / 0.05] * 3, rel=2e-3)
    assert (up.limit[0], up.limiting_node[0]) == ("pressure_min", "b")
    assert down.extra_power.values == pytest.approx(-100, abs=1e-3)
    assert (down.limit[0], down.limiting_node[0]) == ("generation_min", "")


@pytest.mark.parametrize("direction", ["up", "down"])
def test_the_reported_amount_holds_and_five_percent_more_does_not(small, direction):
    case = small.assign(pressure_min=small.pressure_min + 2, generation_max=2 * small.generation_max)
    # Planned within narrower limits than it is judged by, so that there is room either way.
    result = pgflex.solve(case.assign(pressure_max=case.pressure_max - 1), dt="2h").assign(
        small[["pressure_min", "pressure_max"]]
    )
    start = result.indexes["time"][4]
    found = pgflex.flexibility(result, "4h", starts=[start], workers=0).sel(
        direction=direction, time=start, drop=True
    )
    assert found.limit.item() == ("pressure_min" if direction == "up" else "pressure_max")

    def violations(factor):
        changed = result.copy(deep=True)
        changed["generation"][4:6].loc[{"generator": found.generator}] += factor * found.extra_generation
        return pgflex.replay(changed, "2h", "50km").pgflex.violations()

    assert violations(1).empty
    assert f"node {found.limiting_node.item()}" in violations(1.05)["where"].tolist()


def test_limits_after_the_draw_count_by_default(day):
    start = [day.indexes["time"][2]]
    whole, during = (
        pgflex.flexibility(day, starts=start, until=until, workers=0).extra_power[0, 0]
        for until in ("horizon", "draw")
    )
    assert during > whole + 50


def test_flexibility_refuses_what_makes_no_sense(day):
    for options, message in (
        ({"plants": ["coal"]}, "no gas-fired plant"),
        ({"duration": "90min"}, "multiple of the step"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.flexibility(day, **options)
