"""The text of a matgas file as values and tables. It takes assignments of literals, and nothing else."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pgflex.errors import CaseError

Cell = float | str
MAX_TOKENS = 1_000_000  # some 50,000 pipes with their junctions. It bounds the time that any file takes
_LONGEST_HEADER = 10_000  # characters
# Something matches at every position, and nothing backtracks, so the time is linear.
_TOKEN = re.compile(
    r"""[^\S\n]*+(?:
    (?P<text>'(?:\\'|''|[^'\n])*+'|"[^"\n]*+")
    |(?P<comment>[%\#][^\n]*+)
    |(?P<continuation>\.\.\.[^\n]*+\n?)
    |(?P<word>(?:[^\s'"%\#\[\]{};,=.]++|\.(?!\.\.))++)
    |(?P<mark>.|\n|\Z))""",
    re.VERBOSE,
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|inf|nan)", re.ASCII | re.IGNORECASE)
_FIELD = re.compile(r"mgc\.([A-Za-z]\w{0,62})", re.ASCII)
_TRUTH = {"true": 1.0, "false": 0.0}
_CLOSING = {"[": "]", "{": "}"}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    is_decimal_comma: bool = False  # as far as its neighbours tell


@dataclass
class Table:
    comment: str  # the one just before it, which may name the columns
    rows: list[list[Cell]] = field(default_factory=list)


def parse(text: str, source: str) -> dict[str, Cell | Table]:
    """Read each field of `mgc` from the text. `source` names the file in messages."""
    tokens = _tokens(text.replace("\r\n", "\n").replace("\r", "\n"), source)
    fields: dict[str, Cell | Table] = {}
    comment = ""
    for token in tokens:
        if token.kind == "comment":
            comment = token.text[:_LONGEST_HEADER]
        elif token.text == "function" and not fields:
            next((each for each in tokens if each.text in ("\n", ";")), None)  # pass over its signature
        elif name := _FIELD.fullmatch(token.text):
            fields[name[1]], comment = _assigned(token, tokens, comment, source), ""
        elif token.text not in ("\n", ";", "end", "endfunction"):
            raise _code(token, source)
    return fields


def _tokens(text: str, source: str) -> Iterator[_Token]:
    line, depth, starts_line = 1, 0, True
    for count, found in enumerate(_TOKEN.finditer(text)):
        if count > MAX_TOKENS:
            raise CaseError(f"{source} has over {MAX_TOKENS:,} values and lines. Use a part of the network.")
        kind = str(found.lastgroup)
        word = found[kind]
        if kind == "comment" and starts_line and word.rstrip() in ("%{", "%}"):
            depth = max(0, depth + (1 if word[1] == "{" else -1))
        elif word and not depth and kind != "continuation":
            is_in_number = word == "," and text[found.end() - 2 : found.end() + 1 : 2].isdigit()
            yield _Token(kind, word, line, is_in_number)
        starts_line = word.endswith("\n")
        line += starts_line
    if depth:
        raise CaseError(f"{source} ends inside a comment that starts with %{{. Close it with %}}.")


def _assigned(name: _Token, tokens: Iterator[_Token], comment: str, source: str) -> Cell | Table:
    sign, first = next(tokens, None), next(tokens, None)
    if sign is None or first is None:
        raise CaseError(f"{source} ends inside {name.text}. Copy it again.")
    if sign.text != "=":
        raise _code(name, source)
    closing = _CLOSING.get(first.text)
    value = Table(comment, _rows(tokens, closing, name.text, source)) if closing else _cell(first, source)
    after = next(tokens, None)
    if after and after.is_decimal_comma:
        raise _decimal_comma(after, source)
    if after and after.kind != "comment" and after.text not in (";", "\n", ","):
        raise _code(after, source)
    return value


def _rows(tokens: Iterator[_Token], closing: str, name: str, source: str) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    row: list[Cell] = []
    commas, doubtful = 0, None
    for token in tokens:
        if token.text == ",":
            commas, doubtful = commas + 1, token if token.is_decimal_comma else doubtful
        elif token.text in ("\n", ";", closing):
            if doubtful and commas < len(row) - 1:  # so commas are not what separates this row's cells
                raise _decimal_comma(doubtful, source)
            if row and rows and len(row) != len(rows[0]):
                raise CaseError(
                    f"{source}, line {token.line}: this row of {name} has {len(row)} values, and the first "
                    f"has {len(rows[0])}. Give every row the same columns."
                )
            rows += [row] if row else []
            if token.text == closing:
                return rows
            row, commas, doubtful = [], 0, None
        elif token.kind != "comment":
            row.append(_cell(token, source))
    raise CaseError(f"{source} ends inside {name}. Copy it again.")


def _cell(token: _Token, source: str) -> Cell:
    if token.kind == "text":
        return token.text[1:-1]
    if _NUMBER.fullmatch(token.text):
        return float(token.text)
    if token.text in _TRUTH:
        return _TRUTH[token.text]
    raise CaseError(
        f"{source}, line {token.line}: {token.text[:40]!r} is no number or quoted text. pgflex reads such "
        "files and never runs them. Write a plain value, and close each quote and bracket."
    )


def _decimal_comma(token: _Token, source: str) -> CaseError:
    return CaseError(f"{source}, line {token.line}: a number has a comma in it. Write 1500.5, not 1,500.5.")


def _code(token: _Token, source: str) -> CaseError:
    return CaseError(
        f"{source}, line {token.line}: {token.text[:40]!r} is no part of a plain assignment to mgc. pgflex "
        "reads such files and never runs them. Write the data as values, and start remarks with %."
    )
