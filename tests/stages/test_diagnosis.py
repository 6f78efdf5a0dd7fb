"""What is said when there is no schedule."""

import pytest
from hand_cases import gas_tables, hourly, link, one_pipe, pipes, power_tables

import pgflex


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp"])
def test_a_proven_infeasibility_names_the_conflict(method):
    case = one_pipe(gas_demand=hourly(d=[50, 20]), supply_min=30)
    with pytest.raises(pgflex.SolveError, match="proven infeasible") as caught:
        pgflex.solve(case, "st", method)
    worst = caught.value.conflicts.iloc[0]
    assert caught.value.status == "infeasible"
    assert (worst["limit"], worst["where"], worst["time"].hour, worst["unit"]) == (
        "supply_min",
        "supplier s",
        1,
        "kg/s",
    )
    assert worst["excess"] == pytest.approx(10, abs=1e-2)
    assert "supply_min of supplier s: by 10 kg/s at 2025-01-01 01:00" in str(caught.value)


def test_both_sides_of_a_conflict_are_named():
    case = pgflex.from_tables(**gas_tables("abc"), short_pipe=link("short_pipe", "ab"), pipe=pipes("bc"))
    with pytest.raises(pgflex.SolveError) as caught:
        pgflex.solve(case.assign(pressure_max=("node", [70, 55.0, 70])))
    conflicts = caught.value.conflicts
    assert {"pressure_fixed of node a", "pressure_max of node b"} <= set(
        conflicts["limit"] + " of " + conflicts["where"]
    )
    assert conflicts["excess"].sum() == pytest.approx(5, abs=1e-2)


def test_an_infeasible_power_system():
    with pytest.raises(pgflex.SolveError, match="generation_min of generator cheap: by 50 MW") as caught:
        pgflex.solve(pgflex.from_tables(**power_tables(generation_min=[150, 0], generator_bus="a")))
    assert caught.value.status == "infeasible"
    assert caught.value.conflicts["excess"].sum() == pytest.approx(150 - 100, abs=1e-3)


def test_a_solver_that_gives_up_proves_nothing(small):
    with pytest.raises(pgflex.SolveError, match="gave up.*may exist") as caught:
        pgflex.solve(small, dt="4h", solver_options={"max_iter": 2})
    assert caught.value.status == "failed"


def slow_plant(demand, **fields):
    plants = {"generator_committable": [True, False], "generation_min": [60, 0]} | fields
    return pgflex.from_tables(**power_tables(**plants), power_demand=hourly(d=demand))


@pytest.mark.parametrize(
    ("fields", "demand", "broken", "named"),
    [
        ({"commitment_fixed": [1, None]}, [100, 20], {"generation_min": 40}, "commitment_fixed"),
        (
            {"initial_up_time": [1, None], "min_up_time": [3, 0]},
            [100, 20],
            {"generation_min": 40},
            "min_up_time",
        ),
        # Half on, it could fall to 55 MW. Whole, it can neither stop nor run.
        (
            {"ramp_down": 40, "generation_initial": [100, None]},
            [55, 100],
            {"generation_min": 5, "ramp_down": 5},
            "ramp_down",
        ),
    ],
)
def test_a_conflict_of_commitment_names_only_fields_that_were_given(fields, demand, broken, named):
    with pytest.raises(pgflex.SolveError, match="proven infeasible") as caught:
        pgflex.solve(slow_plant(demand, **fields), ramps=True)
    conflicts = caught.value.conflicts
    assert conflicts.query("excess > 0").set_index("limit")["excess"].to_dict() == pytest.approx(
        broken, rel=1e-3
    )
    assert named in set(conflicts["limit"]) <= {*fields, "generation_min", "generation_max"}


@pytest.mark.parametrize(
    ("case", "broken", "excess"),
    [
        (lambda: one_pipe(gas_demand=hourly(d=[20, -10])), "gas_demand", 10),
        (lambda: pgflex.from_tables(**power_tables(), power_demand=hourly(d=[20, -30])), "power_demand", 30),
        (lambda: one_pipe(gas_demand=hourly(d=[20, 20]), supply_fixed=25.0), "supply_fixed", 10),
    ],
)
def test_a_floor_that_was_left_at_zero_is_never_blamed(case, broken, excess):
    with pytest.raises(pgflex.SolveError, match="proven infeasible") as caught:
        pgflex.solve(case(), "st")
    conflicts = caught.value.conflicts
    assert set(conflicts.query("excess > 0")["limit"]) == {broken}
    assert not {"supply_min", "generation_min"} & set(conflicts["limit"])
    assert conflicts["excess"].sum() == pytest.approx(excess, rel=1e-3)
