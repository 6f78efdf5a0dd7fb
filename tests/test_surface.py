"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest
from surface import surface

RELEASES = sorted((Path(__file__).parent / "data").glob("surface-*.json"))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone_or_changed(path):
    then, now = json.loads(path.read_text()), surface()
    assert set(then["flags"]) - set(now["flags"]) == set()
    assert set(then["names"]) - set(now["names"]) == set()
    for name, old in then["calls"].items():
        new = now["calls"][name]
        positional = [each for each in old if each.startswith("positional")]
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in each for each in set(new) - set(old)), f"{name} has a new required argument"
