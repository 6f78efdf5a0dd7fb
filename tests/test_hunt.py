"""A few of the seeded hunts for false claims. The benchmark runs 2,000."""

import pytest
from hunt import hunt

ONCE_WRONG = [216, 248, 254, 617, 990, 1175, 1364, 1934]


@pytest.mark.parametrize(
    "seed", [*range(6), *ONCE_WRONG, *(pytest.param(s, marks=pytest.mark.slow) for s in range(6, 60))]
)
def test_an_awkward_case_is_solved_or_explained_with_no_false_claim(seed):
    assert hunt(seed) in ("solved", "explained")
