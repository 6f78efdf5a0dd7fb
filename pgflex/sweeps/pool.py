"""Run one function on many points with dask, so that no point can take the others down."""

import itertools
import logging
import os
import signal
import sys
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from typing import Any

from pgflex.errors import CaseError, PgflexWarning, SolveError
from pgflex.interrupts import interruptible
from pgflex.progress import progress_bar

_PROCESS = uuid.uuid4()
_THREAD = threading.local()


@dataclass(frozen=True)
class Failure:
    """The outcome of a point that has no result."""

    status: str
    message: str


def attempt(function: Callable, *arguments: Any) -> Any:
    """Return the function's value, or a Failure."""
    try:
        return function(*arguments)
    except SolveError as error:
        return Failure(error.status, str(error))
    except Exception as error:
        return Failure("failed", f"{type(error).__name__}: {error}")


def runs_here(workers: int | None, client: Any) -> bool:
    """Say whether the points run in this process. A worker of another pool may start no processes."""
    if workers is not None and (not isinstance(workers, int) or workers < 0 or client is not None):
        raise CaseError(f"workers is {workers!r}. Give a count (0 for this process), or a client, not both.")
    return workers == 0 or (client is None and current_process().daemon)


def run_points(
    function: Callable,
    tasks: Iterable[tuple[Any, tuple]],
    count: int,
    keep: Callable[[Any, Any], None],
    workers: int | None,
    client: Any,
    progress: bool | None,
) -> None:
    """Call `keep(key, outcome)` for each task `(key, arguments)` as soon as it ends."""
    is_here = runs_here(workers, client)
    if not count:
        return
    with progress_bar(progress, count) as advance:

        def finish(key: Any, outcome: Any) -> None:
            keep(key, outcome)
            advance()

        if is_here:
            for key, arguments in tasks:
                finish(key, attempt(function, *arguments))
        else:
            with _local_client(workers, count) if client is None else nullcontext(client) as pool:
                _run_on(pool, function, iter(tasks), finish, may_grow=client is not None)


def _run_on(
    client: Any, function: Callable, tasks: Iterator[tuple[Any, tuple]], finish: Callable, may_grow: bool
) -> None:
    from distributed import KilledWorker, as_completed

    running: dict = {}
    ended = as_completed(loop=client.loop)
    suspects = []
    heard: Counter[str] = Counter()

    def submit(arguments: tuple) -> Any:
        # In a partial, or dask would search the arguments for tasks and collections.
        return client.submit(partial(_pgflex_point, function, arguments, _PROCESS), pure=False)

    def outcome(future: Any) -> Any:
        value, messages = future.result()
        heard.update(set(messages))
        return value

    def fill() -> None:
        # Few tasks at a time keep the memory flat, and no more are in danger when a worker dies.
        # But an adaptive cluster grows only while it sees tasks waiting.
        threads = max(sum(client.nthreads().values()), 1)
        room = (2 * threads + 2 if may_grow else threads) - len(running)
        for task in itertools.islice(tasks, max(room, 0)):
            running[future := submit(task[1])] = task
            ended.add(future)

    try:
        fill()
        for future in ended:
            task = running.pop(future)
            try:
                finish(task[0], outcome(future))
            except KilledWorker:
                suspects.append(task)
            fill()
        for key, arguments in suspects:  # alone, since it may only have shared a worker with the culprit
            try:
                finish(key, outcome(submit(arguments)))
            except KilledWorker:
                finish(key, Failure("failed", "The point crashed its worker, perhaps for lack of memory."))
    finally:
        client.cancel(list(running))
    for message, count in heard.items():  # only now, since a filter may turn a warning into an error
        warnings.warn(f"At {count} point{'s' * (count > 1)}: {message}", PgflexWarning, stacklevel=4)


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Yield a client for the scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise CaseError(f"No dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        yield client


def _pgflex_point(function: Callable, arguments: tuple, sender: uuid.UUID) -> tuple[Any, list[str]]:
    """The outcome, and pgflex's warnings if this is another process, where the user would not see them.

    A worker may run several threads, which `warnings.catch_warnings` would mix up.
    """
    if sender == _PROCESS:
        return attempt(function, *arguments), []
    if getattr(warnings.showwarning, "func", None) is not _show:
        warnings.showwarning = partial(_show, warnings.showwarning)
        warnings.simplefilter("always", PgflexWarning)
    _THREAD.messages = []
    try:
        return attempt(function, *arguments), _THREAD.messages
    finally:
        _THREAD.messages = None


def _show(usual: Any, message: Warning | str, category: type, *more: Any) -> None:
    if getattr(_THREAD, "messages", None) is not None and issubclass(category, PgflexWarning):
        _THREAD.messages.append(str(message))
    else:
        usual(message, category, *more)


@contextmanager
def _local_client(workers: int | None, count: int) -> Iterator[Any]:
    with interruptible():  # an import may swallow Ctrl-C, or turn it into another error
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

    one_thread = {f"{name}_NUM_THREADS": 1 for name in ("OMP", "MKL", "OPENBLAS")}
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "distributed.scheduler.worker-ttl": None,  # a busy solver may keep a worker from answering
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",  # each tick takes the interpreter from the solver
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.nanny.pre-spawn-environ": one_thread | {"POLARS_MAX_THREADS": 1},
    }
    with _unchanged_process(), dask.config.set(settings), ExitStack() as stack:
        with interruptible(starts_processes=True):
            cluster = LocalCluster(
                n_workers=min(workers or CPU_COUNT, count),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            client.run(_ignore_interrupts)  # for Windows, which has no signal masks
        yield client


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _unchanged_process() -> Iterator[None]:
    """Keep new workers from running the user's script again, and undo what dask sets in the environment."""
    main, environment = vars(sys.modules["__main__"]), dict(os.environ)
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)
        for name in set(os.environ) - set(environment):
            del os.environ[name]
        os.environ.update(environment)
