"""A blend across the seams of a rolling run that holds."""

import pytest
from hand_cases import hourly, one_pipe

import pgflex


@pytest.mark.slow
def test_the_replay_of_each_window_starts_from_the_blend_of_the_last(tmp_path):
    """The pipe starts full of the blend. A replay that forgot it would plan for other pressures."""
    case = one_pipe(gas_demand=hourly(d=[40, 55, 40, 55]), supplier_hydrogen=0.2)
    options = {"dt": "1h", "track_hydrogen": True, "hold": True, "hold_premium": False, "store": tmp_path}
    first, resumed = (pgflex.rolling(case, "2h", "1h", **options) for _ in range(2))
    whole = pgflex.replay(first)
    assert whole.attrs["verdict"].startswith("Holds")
    deviation = abs(whole.pressure - whole.planned_pressure).max().item()
    for result in (first, resumed):
        assert float(result.attrs["verdict"].split("by up to ")[1].split()[0]) == pytest.approx(
            deviation, abs=0.01
        )
