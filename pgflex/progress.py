"""A live line that says what a long call is doing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pgflex.interrupts import interruptible

Report = Callable[[str], None]
_TICK = 0.25  # seconds between two updates of the line
_SILENCE = 30.0  # seconds after which a file hears of the same stage again


def silent(message: str) -> None:
    """A report that goes nowhere."""


@contextmanager
def status_line(show: bool | None) -> Iterator[Report]:
    """Yield a function that shows a message on standard error. None shows it only in a terminal.

    A message reads "stage: detail". Where the output is a file, each stage is written once, and its
    detail only if it lasts long.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if show is False or (show is None and not is_terminal):
        yield silent
    elif is_terminal:
        yield from _live_line()
    else:
        written: dict[str, float] = {}

        def write_news(message: str) -> None:
            stage, now = message.partition(":")[0], time.monotonic()
            if stage not in written or now - written[stage] > _SILENCE:
                print(f"{message if stage in written else stage} ...", file=sys.stderr, flush=True)
                written[stage] = now

        yield write_news


def _live_line() -> Iterator[Report]:
    """Its clock runs on while a solver says nothing."""
    with _bar(bar_format="{elapsed} {desc}", leave=False, dynamic_ncols=True) as line:
        is_over = threading.Event()

        def tick() -> None:
            while not is_over.wait(_TICK):
                line.refresh()

        (clock := threading.Thread(target=tick, name="pgflex progress", daemon=True)).start()
        try:
            yield lambda message: line.set_description_str(message, refresh=False)
        finally:
            is_over.set()
            clock.join()


@contextmanager
def progress_bar(show: bool | None, total: int, unit: str = "point") -> Iterator[Callable[[], object]]:
    """Yield a function that counts one more piece of work. None shows a bar in a terminal or a notebook."""
    hidden = not (sys.stderr.isatty() or "ipykernel" in sys.modules) if show is None else not show
    with _bar(total=total, unit=unit, disable=hidden) as bar:
        yield bar.update


@contextmanager
def _bar(**settings: Any) -> Iterator[Any]:
    with ExitStack() as stack:
        with interruptible():  # a bar that is half made prints a traceback as it is deleted
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(**settings))
        yield bar
