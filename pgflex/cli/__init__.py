"""The command line. Commands import what they need when they run, to keep `--help` quick."""

import sys
import warnings
from typing import Annotated

import typer

import pgflex
from pgflex.cli import cases, flags, results, runs
from pgflex.errors import CaseError, PgflexWarning, SolveError
from pgflex.io.files import NO_ROOM
from pgflex.log import LOGGER

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
_RUNS = runs.solve, runs.compare, runs.sweep, runs.rolling, runs.invest
_ON_RESULTS = results.replay, results.screen, results.flexibility, results.statistics, results.report
for command in (*_RUNS, *_ON_RESULTS, cases.cases, cases.info, cases.convert):
    app.command()(flags.with_shared_flags(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pgflex {pgflex.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Schedule a power system and a gas network together. Try: pgflex solve demo"""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. It exits with 1 without a valid schedule, 2 on bad input and 130 on Ctrl-C."""
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:  # a case is checked when it is read, and again when it is solved
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    handlers, level = list(LOGGER.handlers), LOGGER.level
    with warnings.catch_warnings():
        warnings.simplefilter("always", PgflexWarning)
        warnings.showwarning = show_once
        try:
            app(flags.with_tight_flag(sys.argv[1:] if arguments is None else arguments), prog_name="pgflex")
        except (CaseError, SolveError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, CaseError) else 1)
        except OSError as error:  # in a library's scratch files, or in output that goes to a file
            if error.errno not in NO_ROOM:
                raise
            print(f"error: Cannot write: {error}. Free some space.", file=sys.stderr)
            sys.exit(2)
        finally:  # undo --verbose, for a caller that goes on
            LOGGER.handlers[:] = handlers
            LOGGER.setLevel(level)
