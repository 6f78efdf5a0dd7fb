"""Methods side by side."""

import pytest

import pgflex

COARSE = {"dt": "4h", "dx": "whole"}


@pytest.fixture(scope="module")
def best(small):
    return pgflex.solve(small, **COARSE).cost.item()


@pytest.mark.slow
def test_compare_has_a_row_for_each_run(small, best):
    table = pgflex.compare(
        small, ["nlp", "slp", "pelp"], ["dy", "st"], max_iterations=1, replay=True, **COARSE
    )
    assert table.loc[("dy", "nlp"), "cost"] == pytest.approx(best)
    assert table.loc[("dy", "slp"), "status"] == "failed"
    assert table.loc[("dy", "pelp"), "gap_max"] > 1e-2 > 1e-6 > table.loc[("dy", "nlp"), "gap_max"]
    assert table.loc[("st", "nlp"), "linepack_used"] == 0
    assert table.loc[("dy", "pelp"), "verdict"].startswith("Does not hold")
