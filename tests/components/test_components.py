"""What must hold for every component, including the next one."""

import numpy as np
import pytest
from hand_cases import every_component

import pgflex
from pgflex.components import COMPONENTS

DECLARED = [variable for component in COMPONENTS.values() for variable in component.variables]
DECLARED = [variable for variable in DECLARED if "day" not in variable.dims]  # only a plan has days


@pytest.fixture(scope="module")
def problem():
    return pgflex.build(every_component(), dx="20km", ramps=True)


@pytest.fixture(scope="module")
def result(problem):
    result = problem.solve()
    assert result.pgflex.check()["ok"].all()
    return result


@pytest.mark.parametrize("declared", DECLARED, ids=lambda declared: declared.name)
def test_the_check_notices_a_wrong_value_of_each_variable(result, declared):
    """A new component fails here until it is in `every_component`, and in the check."""
    assert (result[declared.name].dims, result[declared.name].units) == (declared.dims, declared.unit)
    for corner, sign in ((0, 1), (-1, -1)):
        wrong = result.copy(deep=True)
        values, place = wrong[declared.name].values, (corner,) * len(declared.dims)
        values[place] = (
            "bypass" if declared.is_text else values[place] + sign * (10 if declared.unit == "kg" else 0.1)
        )
        assert not wrong.pgflex.check()["ok"].all()


def test_a_limit_has_the_same_name_in_the_diagnosis_and_the_check(problem, result):
    named = {
        str(name)
        for limit in problem._linear.limits
        if limit.may_conflict
        for name in np.append(limit.below, limit.above)
    }
    assert {"ratio_max", "battery_final", "pressure_fixed"} <= named
    assert named <= set(result.pgflex.check().index)


@pytest.mark.parametrize(
    ("limits", "name"), [({"ratio_min": 1.2}, "ratio_min"), ({"ratio_max": 1.0}, "ratio_max")]
)
def test_the_diagnosis_names_the_side_of_a_fixed_ratio(limits, name):
    case = every_component().assign(limits)
    with pytest.raises(pgflex.SolveError) as raised:
        pgflex.solve(case.assign(pressure_fixed=case.pressure_fixed.where(case["node"] != "d", 65)))
    assert name in raised.value.conflicts["limit"].tolist()


def test_whatever_has_a_state_carries_over():
    joined = pgflex.rolling(every_component(), "2h", "1h", ramps=True)
    assert joined.pgflex.check()["ok"].all()
    assert joined.battery_level[0] > 1
