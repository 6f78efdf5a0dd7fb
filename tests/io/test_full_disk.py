"""A write that runs out of room says so, and leaves what was there."""

import gc
from contextlib import contextmanager

import pytest
from hand_cases import one_pipe

import pgflex
from pgflex.sweeps.store import Store

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


@contextmanager
def refused_beyond(size):
    """A limit on the size of files stands in for the disk's."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with pytest.raises(pgflex.CaseError, match="Cannot write.*Free some space"):
            yield
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["case.nc", "case.xlsx", "tables"])
def test_the_old_case_stays(small, tmp_path, name):
    old = one_pipe()
    pgflex.save_case(old, tmp_path / name)
    with refused_beyond(2000):
        pgflex.save_case(small, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert pgflex.load_case(tmp_path / name).equals(old)


@pytest.mark.slow
def test_the_old_report_stays(day, tmp_path):
    (tmp_path / "day.html").write_text("old")
    with refused_beyond(100_000):
        day.pgflex.report(tmp_path / "day.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_sweep_keeps_its_points_and_records_no_failure(tmp_path):
    options = {"store": tmp_path, "workers": 0}
    pgflex.sweep(one_pipe(), physics=["st"], **options)
    with refused_beyond((tmp_path / "sweep.nc").stat().st_size + 4000):  # room for the list, not for a point
        pgflex.sweep(one_pipe(), physics=["st", "qd"], **options)
    study = pgflex.open_sweep(tmp_path)
    assert study.status.values[1] == "pending"
    assert study.cost.values[0] == pytest.approx(50 * 360, rel=1e-5)


def test_a_sweep_is_whole_without_room_for_its_gathered_copy(tmp_path):
    study = pgflex.sweep(one_pipe(), physics=["st", "dy"], store=tmp_path, workers=0).compute()
    (tmp_path / "gathered.nc").unlink()
    store, before = Store(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, before[1]))
    try:
        again = store.open(store.last_index(), gather=True)
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert again.compute().identical(study)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["points", "sweep.nc"]
