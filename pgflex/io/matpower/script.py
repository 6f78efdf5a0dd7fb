"""The fields that a MATPOWER file sets. Its few kinds of statement are interpreted, and any other refused."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from pgflex.errors import CaseError
from pgflex.io.matpower.arithmetic import Arithmetic, Refused


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's functions return, in their order. That is not always the order of the columns.
_INDEXES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
# A quote straight after a value transposes it, and starts no text.
_TEXT_OR_COMMENT = re.compile(
    r"""('(?<![\w)\]}.']')(?:[^'\n]++|'')*+'|"[^"\n]*+")|[%#][^\n]*|\.\.\.[^\n]*\n?"""
)
_OUTSIDE, _INSIDE = re.compile(r"[\[\]{}();,\n]"), re.compile(r"[\[\]{}()]")
_LITERAL = re.compile(r"\[[^\[\]]*\]|\{[^{}]*\}|'\w*'")
_PLAIN_ROW = re.compile(r"[-+.0-9eE\s,]*")
_NAME = r"[A-Za-z]\w*"
_ENDS = ("end", "endif", "endfunction")
_BLOCK = re.compile(r"(?:if|else|elseif|for|parfor|while|do|switch|try|spmd|unwind_protect|function)\b")
_MOST_STATEMENTS = 1000
_OTHER_KINDS = {
    r"\bchgtab\s*=": "a MATPOWER table of changes, such as contingencies. Give the case that it applies to",
    r"\bmgc\.\w+\s*=": "a matgas file that lacks its junctions. Give a complete one",
    r"(?m)^[ \t]*bus\s*=\s*\[": "a MATPOWER case of version 1. Convert it with MATPOWER's savecase",
    r"\bBus\.con\s*=": "a PSAT case. Convert it to MATPOWER's format",
    r"\b(?:xgd_table|sd_table|profiles?|wind|storage)\.\w+\s*=": "data for MOST. Give its MATPOWER case",
}


class Script:
    """A MATPOWER file: its `wanted` fields as `matrices`, the names of the `others`, and any `version`."""

    def __init__(self, text: str, path: Path, wanted: Collection[str]) -> None:
        text = _without_comments(text)
        self.path, self.wanted, self.struct = path, wanted, _struct(text, path)
        self.names: dict[str, np.ndarray] = {}
        self.others: list[str] = []
        self.version = ""
        self._follow(_statements(text, path))
        keys = {name: f"{self.struct}.{name}" for name in wanted}
        self.matrices = {name: self.names[key] for name, key in keys.items() if key in self.names}

    def _follow(self, statements: Iterator[str]) -> None:
        open_blocks, has_ended = 0, False
        for count, statement in enumerate(statements):
            try:
                if has_ended:
                    raise Refused("the case's function has ended")
                if statement == "return":
                    return
                if statement in _ENDS:
                    has_ended, open_blocks = open_blocks == 0, open_blocks - 1
                elif condition := re.fullmatch(r"if\b(.*)", statement):
                    value = Arithmetic(condition[1], self.names).number()
                    if np.isnan(value):
                        raise Refused("the condition is no number")
                    open_blocks += value != 0
                    if value == 0:
                        _skip_block(statements)
                elif count or not re.match(r"function\b", statement):
                    self._assign(statement)
            except Refused as reason:
                raise CaseError(
                    f"{self.path} has code that may change its data: {_quoted(statement)}, where {reason}. "
                    "pgflex reads such files and never runs them. Load it in MATPOWER, and write the plain "
                    "data with savecase."
                ) from None
        if open_blocks > 0:
            raise CaseError(f"{self.path} ends inside an 'if'. Copy it again.")

    def _assign(self, statement: str) -> None:
        target, equals, value = (part.strip() for part in statement.partition("="))
        if statement == "define_constants":
            for numbers in _INDEXES.values():
                self._set_numbers(list(numbers), numbers.values())
        elif not equals:
            raise Refused("nothing is assigned")
        elif re.fullmatch(r"\[[\w\s,~]*\]", target) and value.removesuffix("()") in _INDEXES:
            self._set_numbers(re.findall(r"\w+|~", target), _INDEXES[value.removesuffix("()")].values())
        elif re.fullmatch(_NAME, target):
            self._set_numbers([target], [Arithmetic(value, self.names).number()])
        elif field := re.fullmatch(rf"({_NAME})\.([\w.]+)", target):
            self._set_field(field[1], field[2], value)
        elif target.startswith(f"{self.struct}."):
            matrix, columns = Arithmetic(target, self.names).target()
            values = Arithmetic(value, self.names).matrix()
            if values.size != 1 and values.shape != (len(matrix), len(columns)):
                raise Refused("the two sides differ in size")
            matrix[:, columns] = values
        else:
            raise Refused("only numbers, fields and whole columns may be set")

    def _set_numbers(self, names: list[str], numbers: Collection[float]) -> None:
        if self.struct in names:
            raise Refused("the whole case is replaced")
        if len(names) > len(numbers):
            raise Refused("there are more names than values")
        for name, number in zip(names, numbers, strict=False):
            self.names[name] = np.array([[number]], dtype=float)

    def _set_field(self, struct: str, field: str, value: str) -> None:
        name, is_literal = f"{struct}.{field}", _LITERAL.fullmatch(value)
        is_wanted = struct == self.struct and field in self.wanted
        if not is_literal:
            self.names[name] = np.array([[Arithmetic(value, self.names).number()]])
        elif is_wanted:
            self.names[name] = self._matrix(value, name, may_be_uneven=field.endswith("cost"))
        else:
            self.names.pop(name, None)
        if name == f"{self.struct}.version":
            self.version = value.strip("'")
        elif not is_wanted and value.strip("[]{} \t\n"):
            self.others.append(name)

    def _matrix(self, literal: str, name: str, may_be_uneven: bool) -> np.ndarray:
        """Short rows of costs are filled up with NaN."""
        if not literal.startswith("["):
            raise CaseError(f"{self.path}: {name} is not a matrix. Give numbers in square brackets.")
        rows: list[list[float]] = []
        for line in re.split(r"[;\n]", literal[1:-1]):
            try:
                if cells := self._row(line):
                    rows.append(cells)
            except Refused as reason:
                raise CaseError(
                    f"{self.path}: {name}, row {len(rows) + 1} is {_quoted(line)}, where {reason}. "
                    "Write plain numbers or arithmetic."
                ) from None
        lengths = np.array([len(row) for row in rows], dtype=int)
        width = lengths.max(initial=0)
        if (lengths != width).any() and (not may_be_uneven or width * len(rows) > 100 * len(literal)):
            odd = np.argmax(lengths != np.bincount(lengths).argmax()) + 1
            raise CaseError(
                f"{self.path}: {name}, row {odd} is incomplete or uneven. Give every column a number."
            )
        filled = [row + [np.nan] * (width - len(row)) for row in rows]
        return np.array(filled, dtype=float).reshape(len(rows), width)

    def _row(self, line: str) -> list[float]:
        if _PLAIN_ROW.fullmatch(line):  # nearly all are, and this is far faster
            with suppress(ValueError):
                return [float(cell) for cell in line.replace(",", " ").split()]
        return Arithmetic(line, self.names).cells()


def _without_comments(text: str) -> str:
    """Text in quotes is emptied unless it is one word, so that no bracket in it counts."""

    def kept(found: re.Match) -> str:
        return " " if not found[1] else f"'{found[1][1:-1]}'" if found[1][1:-1].isalnum() else "''"

    lines, depth = [], 0
    for line in re.split(r"\r\n?|\n", text):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if not depth:
            lines.append(line)
        depth -= depth > 0 and mark in ("%}", "#}")
    return _TEXT_OR_COMMENT.sub(kept, "\n".join(lines))


def _struct(text: str, path: Path) -> str:
    """What the file calls its case. A file that sets none is named for what it is."""
    if setter := re.search(rf"\b({_NAME})\.(?:baseMVA|bus|branch)\s*=", text):
        output = re.match(rf"\s*function[\s\[]+({_NAME})[\s\]]*=", text)
        return (output or setter)[1]
    for sign, kind in _OTHER_KINDS.items():
        if re.search(sign, text):
            raise CaseError(f"{path} is {kind}.")
    kind = "MATLAB code or other text" if text.strip() else "empty"
    raise CaseError(f"{path} is {kind}, and sets no mpc.bus. Give a MATPOWER case or a matgas file.")


def _statements(text: str, path: Path) -> Iterator[str]:
    """The pieces between the semicolons, commas and line ends that are outside all brackets."""
    start = position = depth = count = 0
    text += "\n"
    while found := (_INSIDE if depth else _OUTSIDE).search(text, position):
        position = found.end()
        if found[0] in "[{(":
            depth += 1
        elif found[0] in "]})":
            depth = max(depth - 1, 0)  # one too many is refused with its statement
        else:
            statement, start = text[start : found.start()].strip(), position
            count += bool(statement)
            if count > _MOST_STATEMENTS:
                raise CaseError(
                    f"{path} has more than {_MOST_STATEMENTS:,} statements, which is the limit. "
                    "Load it in MATPOWER, and write the plain data with savecase."
                )
            if statement:
                yield statement
    if depth:
        name = text[start:].partition("=")[0].strip()[:60]
        raise CaseError(f"{path} ends inside {name}, whose bracket is never closed. Copy it again.")


def _skip_block(statements: Iterator[str]) -> None:
    """What a false `if` holds has no effect, whatever it is."""
    for statement in statements:
        if statement in _ENDS:
            return
        if _BLOCK.match(statement):
            raise Refused(f"it holds {_quoted(statement)}")
    raise Refused("its 'end' is missing")


def _quoted(text: str) -> str:
    short = " ".join(text[:1000].split())
    return repr(short if len(short) <= 80 else f"{short[:50]} ... {' '.join(text[-25:].split())}")
