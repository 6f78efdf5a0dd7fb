"""Match the names of files and sheets to the tables of a case."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import Path

from pgflex.case.effects import warn
from pgflex.errors import CaseError, suggest
from pgflex.io.tables.sheet import fold


def _letters(name: str) -> str:
    return fold(name).replace("_", "").replace("yzer", "yser")


def _spellings(name: str) -> set[str]:
    letters = _letters(name)
    plurals = {f"{letters}s", f"{letters}es", re.sub("y$", "ies", letters), letters.replace("bus", "busses")}
    return {letters, *plurals}


def match_names(
    place: str, titles: Iterable[str], names: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Return the title that stands for each of `names`, and the faults of the other titles.

    A title may be in the plural, and may join its words in any way.
    """
    spelled = {spelling: name for name in names for spelling in _spellings(name)}
    found: dict[str, str] = {}
    unknown = []
    for title in sorted(titles, key=lambda title: fold(title) not in names):
        name = spelled.get(_letters(title))
        if name is None:
            unknown += [] if title.startswith("#") else [title]
        elif name not in found:
            found[name] = title
        elif fold(found[name]) == name != fold(title):
            warn(f"{place}: {title!r} is left out, since there is also {found[name]!r}. Remove one.")
        else:
            raise CaseError(f"{place} has both {found[name]!r} and {title!r}. Remove one.")
    problems = []
    for title in unknown:
        fault = f"{place}: {title!r} is no table of a case"
        near = get_close_matches(_letters(title), spelled, n=1, cutoff=0.85)
        if near and spelled[near[0]] not in found:
            remedy = "Rename it, or start its name with # to leave it out."
            problems.append(f"{fault}. Did you mean {spelled[near[0]]!r}? {remedy}")
        else:
            warn(f"{fault}, and is left out. {suggest(fold(title), names)}")
    return found, problems


def warn_of_other_formats(folder: Path, names: Collection[str]) -> None:
    """Warn of each table in a folder that is left out because it is no CSV file."""
    spellings = {spelling for name in names for spelling in _spellings(name)}
    read = {_letters(path.stem) for path in folder.iterdir() if path.suffix.lower() == ".csv"}
    for path in sorted(folder.iterdir()):
        is_table = path.suffix.lower() in (".tsv", ".txt", ".xlsx", ".xls", ".ods")
        if is_table and _letters(path.name.partition(".")[0]) in spellings - read:
            warn(f"{folder.name}: {path.name} is left out. Save it as a .csv file.")
