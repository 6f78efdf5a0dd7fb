"""A live line that says what a long call is doing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str], None]


def silent(message: str) -> None:
    """A report that goes nowhere."""


@contextmanager
def status_line(show: bool | None) -> Iterator[Report]:
    """Yield a function that shows a message on standard error. None shows it only in a terminal.

    A message reads "stage: detail". Where the output is a file, each stage is written once.
    """
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if show is False or (show is None and not console.is_terminal):
        yield silent
    elif console.is_terminal:
        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
            task = progress.add_task("", total=None)
            yield lambda message: progress.update(task, description=message)
    else:
        stages: set[str] = set()

        def write_new_stage(message: str) -> None:
            if (stage := message.partition(":")[0]) not in stages:
                stages.add(stage)
                print(f"{stage} ...", file=sys.stderr, flush=True)

        yield write_new_stage


@contextmanager
def progress_bar(show: bool | None, total: int, unit: str = "point") -> Iterator[Callable[[], object]]:
    """Yield a function that counts one more piece of work. None shows a bar in a terminal or a notebook."""
    from tqdm import tqdm

    hidden = not (sys.stderr.isatty() or "ipykernel" in sys.modules) if show is None else not show
    with tqdm(total=total, unit=unit, disable=hidden) as bar:
        yield bar.update
