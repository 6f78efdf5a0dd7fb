"""Sweeps, their stores and their workers."""

import os
import signal
import subprocess
import sys
import time
import warnings
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hand_cases import hourly, one_pipe

import pgflex
from pgflex.io.netcdf import write_netcdf
from pgflex.sweeps import gathered, pool
from pgflex.sweeps import sweep as sweeping

SCALE = xr.DataArray([0.5, 1.0, 1.5], coords={"scale": [0.5, 1.0, 1.5]})


def family(scale=SCALE):
    case = one_pipe(gas_demand=hourly(d=[40, 20]))
    return case.assign(gas_demand=case.gas_demand * scale)


@pytest.fixture
def solved(monkeypatch):
    """The options of each point that is solved in this process."""
    calls, real = [], sweeping.solve_point
    monkeypatch.setattr(
        sweeping,
        "solve_point",
        lambda case, options, warm: calls.append(options) or real(case, options, warm),
    )
    return calls


def untimed(dataset):
    return dataset.drop_vars(["solve_time", "settings"], errors="ignore").drop_attrs(deep=False)


@pytest.mark.slow
def test_a_sweep_on_a_cluster_equals_its_separate_solves(small):
    case = small.assign(wind_available=small.wind_available * SCALE)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        study = pgflex.sweep(case, physics=["st", "dy"], dt="4h", client=client)
    assert study.pressure.dims == ("physics", "scale", "time", "node")
    for physics in ("st", "dy"):
        for scale in (0.5, 1.5):
            alone = pgflex.solve(case.sel(scale=scale, drop=True), physics, dt="4h")
            xr.testing.assert_allclose(
                untimed(study.pgflex.point(physics=physics, scale=scale)), untimed(alone), atol=1e-6
            )


@pytest.mark.slow
def test_a_warm_sweep_has_the_same_costs_in_any_order(small):
    case = small.assign(wind_available=small.wind_available * SCALE)
    cold = pgflex.sweep(case, dt="2h", workers=0)
    warm, backwards = (
        pgflex.sweep(each, dt="2h", workers=0, warm_start=True) for each in (case, case.isel(scale=[2, 1, 0]))
    )
    assert warm.cost.values == pytest.approx(cold.cost.values, rel=1e-5)
    assert not warm.pressure.equals(cold.pressure)
    xr.testing.assert_equal(warm.pressure, backwards.pressure.sortby("scale"))


def test_a_point_without_a_schedule_does_not_stop_the_others():
    with pytest.warns(pgflex.PgflexWarning, match="1 of 3 points"):
        study = pgflex.sweep(family().assign(supply_min=15.0), physics="st", workers=0)
    assert study.status.values.tolist() == ["infeasible", "locally_optimal", "locally_optimal"]
    assert "supply_min of supplier s: by 5 kg/s" in study.message[0].item()
    assert study.cost.values == pytest.approx([np.nan, 60 * 360, 90 * 360], rel=1e-5, nan_ok=True)
    assert "infeasible" in study.pgflex.summary()
    with pytest.raises(pgflex.CaseError, match="no schedule"):
        study.pgflex.point(scale=0.5)


@pytest.mark.slow
def test_a_crash_costs_only_its_own_point():
    def work(number):
        return os._exit(1) if number == 1 else (1 / (number - 2), os.environ["OPENBLAS_NUM_THREADS"])

    found = {}
    pool.run_points(work, [(number, (number,)) for number in range(5)], 5, found.__setitem__, 2, None, False)
    assert [found[number] for number in (0, 3, 4)] == [(-0.5, "1"), (1, "1"), (0.5, "1")]
    assert "crashed its worker" in found[1].message
    assert "ZeroDivisionError" in found[2].message


@pytest.mark.parametrize("stored", [False, True])
def test_a_sweep_over_meshes(tmp_path, stored):
    case = one_pipe(gas_demand=hourly(d=[10, 20, 30, 40, 50, 30]))
    study = pgflex.sweep(
        case,
        dt=["2h", "3h"],
        dx=["whole", "20km"],
        physics="st",
        workers=0,
        store=tmp_path / "s" if stored else None,
    )
    supply = study.supply.sel(dx="whole", supplier="s").values
    assert supply == pytest.approx(np.array([[15, 15, 35, 35, 40, 40], [20, 20, 20, 40, 40, 40]]), abs=1e-4)
    assert study.segment_pipe.values[0].tolist() == [["ab", "", ""], ["ab", "ab", "ab"]]
    point = study.pgflex.point(dt="3h", dx="whole")
    assert (point.sizes["time"], point.sizes["segment"]) == (2, 1)
    assert point.pgflex.check()["ok"].all()


def test_reading_a_store_leaves_no_file_to_the_garbage_collector(tmp_path, monkeypatch):
    opened, real = [], netCDF4.Dataset
    study = pgflex.sweep(family(), physics=["st", "qd"], store=tmp_path / "store", workers=0)
    (tmp_path / "store/gathered.nc").unlink()
    monkeypatch.setattr(netCDF4, "Dataset", lambda *a, **k: opened.append(real(*a, **k)) or opened[-1])
    study.cost.compute()
    assert len(opened) >= 4
    assert sum(file.isopen() for file in opened) == 2  # those that the store still holds


def test_reading_a_variable_of_a_finished_store_opens_one_file(tmp_path, monkeypatch):
    pgflex.sweep(family(), physics=["st", "qd"], store=tmp_path / "store", workers=0)
    study, opened, real = pgflex.open_sweep(tmp_path / "store"), [], netCDF4.Dataset
    monkeypatch.setattr(netCDF4, "Dataset", lambda path, *a, **k: opened.append(path) or real(path, *a, **k))
    demand = study.gas_demand.isel(time=0, gas_load=0).values
    assert demand == pytest.approx(np.array([[20, 40, 60]] * 2))
    assert opened == [tmp_path / "store/gathered.nc"]


@pytest.mark.parametrize(
    "mishap", ["none", *(pytest.param(each, marks=pytest.mark.slow) for each in ("lost", "cut", "replaced"))]
)
def test_the_gathered_copy_never_changes_what_is_read(tmp_path, monkeypatch, mishap):
    monkeypatch.setattr(gathered, "_VALUES_AT_ONCE", 9)
    options = {"dt": ["1h", "30min"], "workers": 0}
    expected = untimed(pgflex.sweep(family(), **options))
    study, copy = untimed(pgflex.sweep(family(), store=tmp_path, **options)), tmp_path / "gathered.nc"
    if mishap == "lost":
        copy.unlink()
    elif mishap == "cut":
        copy.write_bytes(copy.read_bytes()[:3000])
    elif mishap == "replaced":
        pgflex.sweep(family(SCALE / 2), store=tmp_path, **options)
    for part in (
        {"scale": slice(None, None, -2), "time": 1},
        {"dt": 1, "scale": [2, 0]},
        {"scale": slice(0)},
    ):
        xr.testing.assert_identical(study.pressure.isel(part).compute(), expected.pressure.isel(part))
    xr.testing.assert_identical(study.compute(), expected)


def test_a_store_is_lazy_and_reuses_only_what_is_unchanged(tmp_path, solved):
    options = {"store": tmp_path / "store", "workers": 0}
    study = pgflex.sweep(family(), **options)
    assert study.pressure.chunks is not None
    xr.testing.assert_identical(
        pgflex.sweep(family(), **options).compute(), pgflex.open_sweep(tmp_path / "store").compute()
    )
    assert len(solved) == 3
    changed = pgflex.sweep(family(SCALE.copy(data=[0.5, 1.0, 1.25])), **options)
    assert len(solved) == 4
    assert changed.gas_demand[2, 0].values == pytest.approx([50])
    pgflex.sweep(family(), physics="qd", **options)
    assert len(solved) == 7
    for path in (tmp_path / "store/points").iterdir():
        path.write_bytes(path.read_bytes()[:500])
    assert pgflex.sweep(family(), **options).cost.notnull().all()


def test_a_changed_initial_file_is_a_changed_input(tmp_path, solved):
    for pressure in (55, 55, 56):
        (tmp_path / "start.csv").write_text(f"pipe,segment,pressure_bar,flow_kg_s\nab,0,{pressure},40\n")
        study = pgflex.sweep(one_pipe(), initial=tmp_path / "start.csv", store=tmp_path / "store", workers=0)
        assert study.initial_pressure.values.tolist() == [pressure]
    assert len(solved) == 2


@pytest.mark.filterwarnings("ignore:1 of 1 points")
def test_failed_points_are_solved_again_only_on_request(tmp_path, solved):
    for retry, count in ((False, 1), (False, 1), (True, 2)):
        study = pgflex.sweep(one_pipe(), time_limit=1e-6, store=tmp_path / "store", retry=retry, workers=0)
        assert (study.status.values.item(), len(solved)) == ("failed", count)


def test_a_sweep_returns_its_own_points_when_another_shares_its_store(tmp_path, monkeypatch):
    options, real = {"physics": "st", "store": tmp_path / "store", "workers": 0}, sweeping.solve_point

    def overtaken(case, *rest):
        monkeypatch.setattr(sweeping, "solve_point", real)
        pgflex.sweep(family(SCALE[:1]).assign(supply_cost=0.3), **options)
        return real(case, *rest)

    monkeypatch.setattr(sweeping, "solve_point", overtaken)
    study = pgflex.sweep(family(SCALE[1:]), **options)
    assert study.cost.values == pytest.approx([60 * 360, 90 * 360], rel=1e-5)
    assert pgflex.open_sweep(tmp_path / "store").cost.values == pytest.approx([30 * 1080], rel=1e-5)


def test_a_stored_sweep_is_written_as_one_file(tmp_path):
    study = pgflex.sweep(one_pipe(), physics="st", store=tmp_path / "store", workers=0)
    write_netcdf(study, tmp_path / "study.nc")
    assert pgflex.load_result(tmp_path / "study.nc").cost.item() == pytest.approx(50 * 360, rel=1e-5)


@pytest.mark.slow
def test_a_failure_spares_the_schedule_that_another_sweep_found(tmp_path, monkeypatch):
    options, real = {"physics": "st", "store": tmp_path / "store", "workers": 0}, sweeping.solve_point

    def unlucky(case, *rest):
        monkeypatch.setattr(sweeping, "solve_point", real)
        pgflex.sweep(one_pipe(), **options)
        raise MemoryError

    monkeypatch.setattr(sweeping, "solve_point", unlucky)
    with pytest.warns(pgflex.PgflexWarning, match="no schedule"):
        pgflex.sweep(one_pipe(), **options)
    assert pgflex.open_sweep(tmp_path / "store").cost.values == pytest.approx(50 * 360, rel=1e-5)


def test_points_not_yet_run_are_pending(tmp_path, monkeypatch):
    options, real = {"physics": "st", "store": tmp_path / "store", "workers": 0}, sweeping.solve_point

    def interrupted(case, *rest):
        if case.gas_demand.max() > 20:
            raise KeyboardInterrupt
        return real(case, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sweeping, "solve_point", interrupted)
        pgflex.sweep(family(), **options)
    partial = pgflex.open_sweep(tmp_path / "store")
    assert pgflex.sweep(family(), **options).cost.notnull().all()
    assert partial.status.values.tolist()[1:] == ["pending", "pending"]
    assert partial.cost.values == pytest.approx([30 * 360, np.nan, np.nan], rel=1e-5, nan_ok=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("sign", ["sweep.nc", "points/*.nc"])
def test_ctrl_c_ends_a_sweep_quietly_and_keeps_its_points(tmp_path, sign):
    factors = ",".join(str(tenths / 10) for tenths in range(1, 40))
    arguments = f"sweep small --dt 2h --workers 1 --store store --scale wind_available={factors}"
    with subprocess.Popen(
        [sys.executable, "-m", "pgflex", *arguments.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        while not list((tmp_path / "store").glob(sign)) and command.poll() is None:
            time.sleep(0.02)
        done = len(list(tmp_path.glob("store/points/*.nc")))
        os.killpg(command.pid, signal.SIGINT)  # as a terminal does: to the workers too
        assert "Traceback" not in command.communicate()[1]
    assert command.returncode == 130
    status = pgflex.open_sweep(tmp_path / "store").status.values.tolist()
    assert status.count("locally_optimal") >= done
    assert set(status) - {"locally_optimal"} == {"pending"}


@pytest.mark.slow
def test_a_killed_script_resumes_to_the_same_result(tmp_path, solved):
    case, points = family(xr.DataArray(np.linspace(0.5, 1.5, 10), dims="scale")), tmp_path / "store/points"
    case.to_netcdf(tmp_path / "case.nc")
    # A plain script, with no guard for __main__.
    (tmp_path / "script.py").write_text("import pgflex\npgflex.sweep('case.nc', store='store', workers=1)\n")
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path) as script:
        while len(list(points.glob("*.nc"))) < 5 and script.poll() is None:
            time.sleep(0.02)
        script.kill()
    done = len(list(points.glob("*.nc")))
    assert 5 <= done < 10
    assert pgflex.open_sweep(tmp_path / "store").cost.notnull().sum() == done
    resumed = pgflex.sweep(case, store=tmp_path / "store", workers=0).compute()
    assert len(solved) == 10 - done
    xr.testing.assert_allclose(untimed(resumed), untimed(pgflex.sweep(case, workers=0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"physics": ["st", "dyn"]}, "Unknown physics 'dyn'"),
        ({"phsyics": ["st"]}, "'physics'"),
        ({"dt": ["1h", "1h"]}, "each once"),
        ({"dt": ["1h", "7min"]}, "does not fit"),
        ({"solver_options": {"max_itr": 3}}, "max_iter"),
        ({"store": os.path.dirname(__file__)}, "something other than a sweep"),  # noqa: PTH120
    ],
)
def test_mistakes_are_refused_and_not_recorded_as_failures(options, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.sweep(family(), workers=0, **options)


def _complain(number):
    warnings.warn("Something was assumed.", pgflex.PgflexWarning, stacklevel=1)
    return number


@pytest.mark.slow
def test_warnings_in_workers_reach_the_user_once():
    found = {}
    with pytest.warns(pgflex.PgflexWarning) as heard:
        pool.run_points(_complain, [(n, (n,)) for n in range(3)], 3, found.__setitem__, 1, None, False)
    assert found == {0: 0, 1: 1, 2: 2}
    assert [str(each.message) for each in heard if each.category is pgflex.PgflexWarning] == [
        "At 3 points: Something was assumed."
    ]


def test_a_sweep_inside_a_worker_of_another_pool_solves_there(monkeypatch, solved):
    monkeypatch.setattr(pool, "current_process", lambda: SimpleNamespace(daemon=True))
    study = pgflex.sweep(one_pipe(), physics=["st", "dy"])
    assert study.cost.values == pytest.approx([18_000] * 2) and len(solved) == 2


@pytest.mark.slow
def test_an_adaptive_cluster_sees_work_waiting():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        adaptive = cluster.adapt(minimum=0, maximum=3, interval="100ms", target_duration="10ms")
        pgflex.sweep(family(xr.DataArray(np.linspace(0.5, 1, 16), dims="scale")), client=client)
        assert max(action.get("n", 0) for _, action in adaptive.log) == 3
