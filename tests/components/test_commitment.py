"""Plants that start and stop."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hand_cases import committed, gas_tables, hourly, pipes, plants, power_tables

import pgflex


def states(result):
    return "".join(str(int(on)) for on in result.commitment.sel(generator="cheap").values)


@pytest.mark.parametrize(
    ("columns", "expected", "cost"),
    [
        ({}, "10110", 10 * 300 + 50 * 40),
        (
            {"start_cost": [100, 0], "stop_cost": [7, 0], "generation_cost_constant": [5, 1]},
            "10110",
            5000 + 114 + 20,
        ),
        ({"start_cost": [100, 0], "initial_up_time": -9}, "10110", 5200),
        ({"min_down_time": 1.5}, "00110", 10 * 200 + 50 * 140),
        ({"min_up_time": 3}, "10000", 10 * 100 + 50 * 240),
        ({"min_down_time": 2, "initial_up_time": -1, "min_up_time": 2}, "00110", 9000),
        ({"commitment_fixed": [0, None]}, "00000", 50 * 340),
    ],
)
def test_commitment_by_hand(columns, expected, cost):
    result = pgflex.solve(plants([100, 20, 100, 100, 20], **columns))
    assert (states(result), result.cost.item()) == (expected, pytest.approx(cost))
    assert result.power_price[:2, 0].values == pytest.approx([10 if expected[0] == "1" else 50, 50])


def test_ramps_allow_a_start_and_a_stop_at_the_lowest_output():
    case = plants([100, 100, 100, 100, 0], ramp_up=[25, 500], ramp_down=[30, 500], initial_up_time=[-5, None])
    result = pgflex.solve(case, ramps=True)
    assert result.generation.sel(generator="cheap").values == pytest.approx([40, 65, 70, 40, 0], abs=1e-4)


def test_minimum_times_wrap_round_a_periodic_day():
    case = plants([100, 20, 100, 20, 100], min_up_time=2, start_cost=[1, 0])
    result = pgflex.solve(case, initial="periodic")
    assert (states(result), result.cost_parts.sel(cost_part="starts_and_stops").item()) == ("10001", 1)


def by_enumeration(size, price, fixed, start, stop, up, down, before, demand):
    """The least cost over all patterns, each dispatched in the merit order. Shedding costs 1,000."""
    best, order = np.inf, np.argsort(price)

    def changes(plant, pattern):
        spells = [
            (on, len(list(run)))
            for on, run in itertools.groupby([before[plant] > 0] * abs(before[plant]) + pattern)
        ]
        if any(length < (up if on else down)[plant] for on, length in spells[:-1]):
            return np.inf
        return sum(start[plant] if on else stop[plant] for on, _ in spells[1:])

    for flat in itertools.product([False, True], repeat=2 * len(demand)):
        on = np.reshape(flat, (-1, 2))
        cost = sum(changes(plant, on[:, plant].tolist()) for plant in range(2)) + (on * fixed).sum()
        for now, load in zip(on, demand, strict=True):
            left, cost = load - (0.4 * size) @ now, cost + (0.4 * size * price) @ now
            cost = np.inf if left < 0 else cost
            for plant in order:
                more = min(0.6 * size[plant] * now[plant], left)
                left, cost = left - more, cost + more * price[plant]
            cost += 1000 * left
        best = min(best, cost)
    return best


@pytest.mark.parametrize("seed", range(6))
def test_commitment_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    size, price, fixed, start, stop = rng.uniform(
        [[60], [10], [0], [0], [0]], [[120], [60], [400], [900], [300]], (5, 2)
    )
    (up, down), before, demand = (
        rng.integers(1, 4, (2, 2)),
        rng.choice([-2, -1, 1, 3], 2),
        rng.uniform(60, 170, 5),
    )
    demand[rng.integers(2, 5)] = 30
    columns = {
        "generation_max": size,
        "generation_min": 0.4 * size,
        "generation_cost": price,
        "generation_cost_constant": fixed,
    }
    columns |= {
        "start_cost": start,
        "stop_cost": stop,
        "min_up_time": up,
        "min_down_time": down,
        "initial_up_time": before,
    }
    case = plants(demand, generator_committable=True, **columns)
    expected = by_enumeration(size, price, fixed, start, stop, up, down, before, demand)
    assert pgflex.solve(case).cost.item() == pytest.approx(expected, rel=1e-4)
    if seed < 2:  # the same, with gas that is paid for through a pipe
        fuelled = case.assign(
            generator_node="b", generator_fuel_rate=("generator", price / 360), generation_cost=0
        )
        gas = pgflex.from_tables(**gas_tables("ab", 0.0), pipe=pipes("ab"))
        both = fuelled.merge(gas.isel(time=0, drop=True), compat="override")
        assert pgflex.solve(both, "st").cost.item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("before", "expected"), [(-9, "111100"), (None, "100000"), (2, "110000")])
def test_minimum_times_carry_from_window_to_window(before, expected):
    case = plants([50] * 6, min_up_time=4, initial_up_time=[before, None], start_cost=[3, 0])
    case = pgflex.with_profiles(case, generation_cost=hourly(cheap=[0, 51, 51, 51, 51, 51]))
    joined = pgflex.rolling(case, "2h", "1h")
    assert states(joined) == expected and joined.cost.item() == pytest.approx(pgflex.solve(case).cost.item())


@pytest.mark.parametrize(("name", "step", "value"), [("min_up_time", 2, 3.0), ("min_down_time", 1, 2.0)])
def test_the_check_notices_a_spell_that_is_too_short(name, step, value):
    result = pgflex.solve(plants([100, 20, 100, 100, 20]))
    table = result.assign({name: ("generator", [value, 0])}).pgflex.check()
    assert table[~table["ok"]]["error"].to_dict() == {name: pytest.approx(1, abs=1e-5)}


@pytest.mark.slow
def test_a_committed_schedule_holds(small):
    held = pgflex.solve(committed(small).assign(reserve_required=30), dt="4h", hold=True)
    assert pgflex.replay(held).status == "feasible" and held.commitment.min() == 0
    assert held.lower_bound < held.cost and held.reserve_price.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nlp", "minlp"])
def test_a_programs_own_binaries_need_no_other_method(small, method):
    problem = pgflex.build(small, dt="2h")
    output, top = problem.model["generation"], problem.case.generation_max
    on = problem.model.add_variables(binary=True, coords=list(output.indexes.values()), name="commitment")
    problem.model.add_constraints(output - on * top <= 0, name="most")
    problem.model.add_constraints(output - on * (0.4 * top) >= 0, name="least")
    problem.add_cost(1000 * on)
    result = problem.solve(method, time_limit=15 if method == "minlp" else None)
    same = small.assign(
        generator_committable=True, generation_min=0.4 * small.generation_max, generation_cost_constant=500
    )
    assert result.cost.item() == pytest.approx(pgflex.solve(same, dt="2h").cost.item(), rel=1e-3)
    assert 0.97 * result.cost < result.lower_bound <= result.cost and result.power_price.notnull().all()
    assert pgflex.replay(result, "2h", "50km").status == "feasible"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"initial_up_time": 1, "min_up_time": 4, "commitment_fixed": [0, None]},
            "min_up_time it must stay on",
        ),
        ({"initial_up_time": -1, "min_down_time": 2, "commitment_fixed": [1, None]}, "must stay off at"),
        ({"initial_up_time": -1, "generation_initial": 50}, "so the plant was off"),
        ({"commitment_fixed": 1}, "must be 0 or 1, for a plant that is generator_committable"),
        ({"min_up_time": -1}, "must be non-negative"),
    ],
)
def test_a_contradictory_commitment_is_refused(columns, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.solve(plants([100] * 3, **columns))


def forced_off(case, kind, step):
    if kind == "outage":
        return pgflex.outage(case, generator="cheap", start=f"{step}:00", end=f"{step + 1}:00")
    available = np.where(np.arange(case.sizes["time"]) == step, 20, 200)
    return pgflex.with_profiles(case, generation_max=hourly(cheap=available))


@pytest.mark.parametrize("kind", ["outage", "availability"])
@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"initial_up_time": [1, None]}, "11011"),
        ({"initial_up_time": [-9, None], "ramp_down": [1, 500], "ramp_up": [100, 500]}, "11011"),
        ({"min_down_time": 2}, "11001"),
        ({"commitment_fixed": [1, None], "min_down_time": 3}, "11011"),
    ],
)
def test_a_plant_is_forced_off_whatever_its_minimum_up_time(kind, columns, expected):
    case = plants([100] * 5, min_up_time=4, stop_cost=[70, 0], **columns)
    result = pgflex.solve(forced_off(case, kind, 2), ramps=True)
    assert states(result) == expected
    assert result.cost.item() == pytest.approx(1000 * expected.count("1") + 5000 * expected.count("0"))


def test_a_plant_that_is_out_throughout_costs_nothing():
    case = plants([100] * 3, initial_up_time=[1, None], min_up_time=4, stop_cost=[70, 0])
    assert pgflex.solve(pgflex.outage(case, generator="cheap")).cost.item() == pytest.approx(50 * 300)


def test_a_lowest_output_above_the_highest_is_no_silent_mistake():
    with pytest.warns(pgflex.PgflexWarning, match="'cheap' can never run"):
        plants([100], generation_min=[300, 0])
    with pytest.raises(pgflex.CaseError, match="'dear': generation_min .* above generation_max"):
        plants([100], generation_min=[40, 300])


@pytest.mark.parametrize(
    ("kind", "shared", "down", "tripped"),
    [
        ("outage", "commitment", 0, 1),
        ("availability", "commitment", 3, 3),
        ("outage", "generation:cheap", 2, 2),
    ],
)
def test_a_trip_binds_only_its_own_scenario(kind, shared, down, tripped):
    sound = plants([100] * 5, min_up_time=4, min_down_time=down, initial_up_time=[-8, None])
    trip, is_trip = forced_off(sound, kind, 1), xr.DataArray([False, True], dims="scenario")
    name = "generator_in_service" if kind == "outage" else "generation_max"
    case = sound.assign({name: trip[name].where(is_trip, sound.get(name, True))})
    case["scenario_probability"] = ("scenario", [0.9, 0.1])
    costs = pytest.approx([5000, 5000 + 4000 * tripped])
    assert pgflex.solve(case, first_stage=[shared]).scenario_cost.values == costs
    assert (
        pgflex.try_first_stage(pgflex.solve(sound), case, first_stage=shared, workers=0).cost.values == costs
    )


def test_a_start_cost_without_commitment_is_warned_of():
    with pytest.warns(pgflex.PgflexWarning, match="start_cost has no effect"):
        pgflex.from_tables(**power_tables(start_cost=5))
