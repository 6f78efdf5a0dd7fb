"""The study of how much more or less gas the plants could draw than a schedule says."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq, linprog

from pgflex.case.columns import column
from pgflex.case.schema import FORMAT
from pgflex.case.standard import as_label, as_list
from pgflex.case.time import Duration, format_duration, parse_duration, parse_moment, time_step
from pgflex.check.generators import Generator
from pgflex.errors import CaseError, PgflexWarning, SolveError, require_choice, suggest
from pgflex.io.files import PathLike
from pgflex.simulator.plan import simulation_of
from pgflex.simulator.replay import whole_schedule
from pgflex.simulator.verdict import with_verdict
from pgflex.studies.probe import Probe, Question
from pgflex.sweeps.pool import Failure, run_points

_SIGNS = {"up": 1, "down": -1}
_RESERVE_ERROR = 1e-3  # of the reserve
_NUDGE = 1e-3  # of the largest injection: small enough to be linear, and far above the simulator's error


def flexibility(
    result: xr.Dataset | PathLike,
    duration: Duration = "2h",
    *,
    plants: Sequence[str] | None = None,
    starts: Sequence | None = None,
    until: str = "horizon",
    dt: Duration | None = None,
    dx: str | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the most extra gas that gas-fired plants can draw, or leave, for `duration` from each start.

    All else is held as in `pgflex.replay`. The plants stay on or off as scheduled, and within their output
    limits and the schedule's ramp limits. Whether the power lines can carry the change is not checked.

    Args:
        result: A schedule.
        duration: How long the change lasts.
        plants: Labels of gas-fired generators; by default all.
        starts: Start times; by default every step from which the duration fits.
        until: Limits must hold until the end of the "horizon", or only of the "draw", if the gas will be
            made up afterwards.
        dt, dx: The mesh of the simulation; by default the schedule's.
        workers, client, progress: As in `pgflex.sweep`.

    Returns:
        Over `direction` ("up", "down") and `time`: `extra_gas`, `extra_power`, `extra_generation` by plant,
        and the `limit` that binds with its `limiting_place` and `limiting_node`. With reserve,
        `reserve_deliverable` says how much of the plants' `reserve_held` the pipes can fuel.
    """
    result = whole_schedule(result, "flexibility")
    require_choice("until", until, ("horizon", "draw"))
    step, times = time_step(result), result.indexes["time"]
    steps = parse_duration(duration, "duration") / step
    if steps % 1 or steps > len(times):
        raise CaseError(
            f"duration must be a multiple of the step, {format_duration(step)}, within the horizon."
        )
    chosen = _plants(result, plants)
    question = Question(result, chosen, int(steps), until == "horizon", dt or step, dx or result.attrs["dx"])
    possible = times[: len(times) - int(steps) + 1]
    moments = possible if starts is None else [parse_moment(each, times[0]) for each in as_list(starts)]
    wanted = pd.DatetimeIndex(moments)
    if not len(wanted) or not wanted.isin(possible).all():
        raise CaseError(f"starts must be starts of steps, from {possible[0]} to {possible[-1]}.")
    simulation = simulation_of(result, question.dt, question.dx)
    base = with_verdict(simulation.result("replay", result.attrs["gravity"]), began=np.nan)
    if base["status"].item() == "failed":
        raise SolveError(
            f"The schedule itself fails: {base.attrs['message']}. Schedule with nlp on this mesh."
        )
    if base["status"].item() != "feasible":
        message = f"Limits that the schedule itself breaks may not get worse. {base.attrs['verdict']}"
        warnings.warn(message, PgflexWarning, stacklevel=2)

    found: dict[int, Any] = {}
    tasks = [(start, (question, start)) for start in times.get_indexer(wanted)]
    run_points(_both_ways, tasks, len(tasks), found.__setitem__, workers, client, progress)
    if failed := [outcome for outcome in found.values() if isinstance(outcome, Failure)]:
        raise SolveError(f"The flexibility could not be computed: {failed[0].message}")
    return _dataset(question, wanted, [found[start] for start, _ in tasks]).assign_attrs(
        duration=format_duration(step * steps), until=until, pgflex_format=FORMAT
    )


def _plants(result: xr.Dataset, plants: Sequence[str] | None) -> np.ndarray:
    gas_fired = column(result, "generator")[column(result, "generator_node") != ""].tolist()
    labels = gas_fired if plants is None else list(dict.fromkeys(map(as_label, as_list(plants))))
    if not labels:
        raise CaseError("flexibility needs at least one gas-fired plant. Give a generator a generator_node.")
    if wrong := [label for label in labels if label not in gas_fired]:
        raise CaseError(f"{wrong[0]!r} is no gas-fired plant. {suggest(wrong[0], gas_fired)}")
    return result.indexes["generator"].get_indexer(labels)


def _both_ways(question: Question, start: int) -> list[tuple[np.ndarray, str, str]]:
    probe, result = Probe(question, start), question.result
    during = {"time": slice(start, start + question.steps), "generator": question.plants}
    resting = probe.excess(np.zeros(len(question.plants)))
    nudge = _NUDGE * np.abs(probe.simulation.injection).max().clip(1) / probe.rates
    slopes = np.column_stack([(probe.excess(change) - resting) / change.sum() for change in np.diag(nudge)])
    answers = []
    for sign in _SIGNS.values():
        room, limit = _room(result, sign, during)
        answers.append(_most(probe, sign, room, resting, slopes, limit))
    if "reserve" in result:
        answers.append(_deliverable(probe, result["reserve"].isel(during).values))
    return answers


def _room(result: xr.Dataset, sign: int, during: dict) -> tuple[np.ndarray, str]:
    """How far each plant can move if it stays on or off as scheduled, and the plants' own limit on that."""
    plants, name = Generator(result), "generation_max" if sign > 0 else "generation_min"
    room = sign * (plants[name] - plants["generation"]) * plants.is_on
    room = room[during["time"], during["generator"]].min(axis=0).clip(0)
    if result.attrs["ramps"]:
        ramp = list(plants.ramps(np.zeros(1)))[sign < 0]
        if ((left := -ramp.errors[during["time"].start, during["generator"]].clip(max=0)) < room).any():
            return np.minimum(room, left), ramp.name
    return room, name


def _deliverable(probe: Probe, reserve: np.ndarray) -> tuple[np.ndarray, str, str]:
    """As much of each plant's mean reserve as the pipes can fuel when all call the same share of theirs."""
    low, high = 0.0, 1.0
    if (excess := probe.excess(reserve)).max() <= 0:
        return reserve.mean(axis=0), "", ""
    while high - low > _RESERVE_ERROR:
        trial = probe.excess((middle := (low + high) / 2) * reserve)
        low, high, excess = (middle, high, excess) if trial.max() <= 0 else (low, middle, trial)
    return low * reserve.mean(axis=0), *probe.name(int(excess.argmax()))


def _most(
    probe: Probe, sign: int, room: np.ndarray, resting: np.ndarray, slopes: np.ndarray, plant_limit: str
) -> tuple[np.ndarray, str, str]:
    """Share the change among the plants by linearised limits, then scale it until one is truly reached."""
    reachable = (sign * slopes).clip(0) @ room > -resting
    shares = linprog(
        -probe.rates, sign * slopes[reachable], -resting[reachable], bounds=[(0, most) for most in room]
    ).x
    shares = room if shares is None else shares

    def change(scale: float) -> np.ndarray:
        return sign * (shares * min(scale, 1) + (room - shares) * max(scale - 1, 0))

    tried: dict[float, tuple[float, int]] = {}  # by scale: the largest excess, and its position

    def worst(scale: float) -> float:
        if scale not in tried:
            excess = probe.excess(change(scale)) if scale else resting
            tried[scale] = excess.max(), int(excess.argmax())
        return tried[scale][0]

    if worst(1.0) <= 0 and worst(2.0) <= 0:
        return change(2.0), plant_limit, "the plants"
    brentq(worst, *((0.0, 1.0) if worst(1.0) > 0 else (1.0, 2.0)), xtol=1e-5, disp=False)
    beyond = min(scale for scale in tried if worst(scale) > 0)
    within = max(scale for scale in tried if worst(scale) <= 0 and scale < beyond)
    return change(within), *probe.name(tried[beyond][1])


def _dataset(question: Question, times: pd.DatetimeIndex, answers: list) -> xr.Dataset:
    plants = question.result.isel(generator=question.plants)
    change, limit, place = (
        np.array([[answer[way][part] for answer in answers] for way in (0, 1)]) for part in range(3)
    )
    node = np.where(np.char.startswith(place, "node "), np.char.partition(place, " ")[..., 2], "")
    dims = ("direction", "time")
    scheduled = plants["generation"].sel(time=times).values.sum(axis=1)
    variables = {
        "extra_gas": (dims, change @ plants["generator_fuel_rate"].values, "kg/s", "change in gas drawn"),
        "extra_power": (dims, change.sum(axis=2), "MW", "change in power made"),
        "extra_generation": ((*dims, "generator"), change, "MW", "change in each plant's output"),
        "scheduled_power": ("time", scheduled, "MW", "scheduled output of the plants"),
        "limit": (dims, limit.astype(object), "1", "the limit that binds"),
        "limiting_place": (dims, place.astype(object), "1", "where it binds"),
        "limiting_node": (dims, node.astype(object), "1", "the node where it binds; empty if not at a node"),
    }
    if "reserve" in plants:
        means = plants["reserve"].sum("generator").rolling(time=question.steps).mean()
        held = means.shift(time=1 - question.steps).sel(time=times).values
        amounts, limits, places = zip(*(answer[2] for answer in answers), strict=True)
        variables |= {
            "reserve_held": ("time", held, "MW", "mean reserve of the plants"),
            "reserve_deliverable": ("time", np.sum(amounts, axis=1), "MW", "what the pipes can fuel of that"),
            "reserve_is_deliverable": ("time", np.array(limits) == "", "1", "whether that is all of it"),
            "reserve_limit": ("time", np.array(limits, object), "1", "the limit that is in the way, if any"),
            "reserve_limiting_place": ("time", np.array(places, object), "1", "where it is in the way"),
        }
    coords = {"direction": list(_SIGNS), "time": times.values, "generator": plants["generator"].values}
    labelled = {name: (*row[:2], {"units": row[2], "long_name": row[3]}) for name, row in variables.items()}
    return xr.Dataset(labelled, coords)
