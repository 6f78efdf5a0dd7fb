"""The arithmetic that a MATPOWER file may hold, by MATLAB's rules. The grammar is closed:

    sum      product, joined by + or -
    product  signed, joined by * / .* or ./
    signed   any signs, then values joined by ^ or .^
    value    number | name | function(sum) | (sum) | mpc.field | mpc.field(row, columns)
    row      : | sum
    columns  sum | sum:sum | [sum sum ...]
"""  # fmt: skip

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

_TOKEN = re.compile(
    r"(\s*+)((?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[A-Za-z][\w]*(?:\.[A-Za-z]\w*)*|\.[*/^]|.|$)"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable] = {
    "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS: dict[str, Callable] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_DEEPEST = 30  # brackets within brackets, far below Python's limit on recursion
_LONGEST = 100_000  # characters in a row or a statement
_MOST_OPERATIONS = 50  # on whole columns in one statement, each of which takes time for every row


class Refused(ValueError):
    """Text outside the grammar. The message completes "..., where"."""


@dataclass(frozen=True)
class _Token:
    text: str  # empty at the end
    follows_space: bool


class Arithmetic:
    """Reads one piece of text. `names` holds the variables and the fields, such as "mpc.bus", as matrices."""

    def __init__(self, text: str, names: Mapping[str, np.ndarray]) -> None:
        if len(text) > _LONGEST:
            raise Refused(f"it has more than {_LONGEST:,} characters")
        self.tokens = [_Token(found[2], bool(found[1])) for found in _TOKEN.finditer(text)]
        self.names, self.position, self.depth, self.operations = names, 0, 0, 0

    def matrix(self) -> np.ndarray:
        value = self._sum()
        self._expect("")
        return value

    def number(self) -> float:
        return _single(self.matrix())

    def row(self) -> list[float]:
        return self._cells("")

    def target(self) -> tuple[np.ndarray, list[int]]:
        """The matrix and its columns in `mpc.bus(:, columns)`."""
        matrix = self._named(self._take())
        self._expect("(")
        if not self._accept(":"):
            raise Refused("only whole columns may be set")
        columns = self._columns(matrix)
        self._expect("")
        return matrix, columns

    @property
    def _next(self) -> _Token:
        return self.tokens[self.position]

    def _take(self) -> str:
        text = self._next.text
        self.position += bool(text)
        return text

    def _accept(self, *texts: str) -> str:
        return self._take() if self._next.text in texts else ""

    def _expect(self, text: str) -> None:
        if (found := self._take()) != text:
            raise _unexpected(found)

    def _cells(self, end: str) -> list[float]:
        cells = []
        while self._next.text != end:
            cells.append(_single(self._sum(in_row=True)))
            if not self._accept(",") and self._next.text != end and not self._next.follows_space:
                raise _unexpected(self._next.text)
        self._take()
        return cells

    def _sum(self, in_row: bool = False) -> np.ndarray:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise Refused("the brackets are too deep")
        value = self._product(in_row)
        while self._next.text in ("+", "-"):
            # In a row, "1 -2" is two cells, but "1 - 2" and "1-2" are one.
            if in_row and self._next.follows_space and not self.tokens[self.position + 1].follows_space:
                break
            value = self._apply(self._take(), value, self._product(in_row))
        self.depth -= 1
        return value

    def _product(self, in_row: bool) -> np.ndarray:
        value = self._signed(in_row)
        while operator := self._accept("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(in_row))
        return value

    def _sign(self) -> int:
        sign = 1
        while found := self._accept("+", "-"):
            sign *= -1 if found == "-" else 1
        return sign

    def _signed(self, in_row: bool) -> np.ndarray:
        sign, value = self._sign(), self._value(in_row)
        while operator := self._accept("^", ".^"):
            has_sign = self._next.text in ("+", "-")
            value = self._apply(operator, value, self._sign() * self._value(in_row))
            if has_sign and self._next.text in ("^", ".^"):
                raise Refused("the order of the powers needs brackets")
        return sign * value

    def _value(self, in_row: bool) -> np.ndarray:
        text = self._take()
        if re.match(r"\.?[0-9]", text):
            return np.array([[float(text)]])
        if text == "(":
            return self._bracketed()
        if not text[:1].isalpha():
            raise _unexpected(text)
        if self._next.text != "(" or (in_row and self._next.follows_space):
            return self._named(text)
        self._take()
        if text in _FUNCTIONS and text not in self.names:
            return self._computed(_FUNCTIONS[text], self._bracketed())
        matrix = self._named(text)
        rows = slice(None) if self._accept(":") else [_position(_single(self._sum()), len(matrix), "row")]
        return matrix[rows][:, self._columns(matrix)]

    def _bracketed(self) -> np.ndarray:
        value = self._sum()
        self._expect(")")
        return value

    def _named(self, name: str) -> np.ndarray:
        if name in self.names:
            return self.names[name]
        if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]], dtype=float)
        raise Refused(f"{name[:40]!r} is not known")

    def _columns(self, matrix: np.ndarray) -> list[int]:
        """From the comma to the closing bracket."""
        self._expect(",")
        width = matrix.shape[1]
        if self._accept("["):
            columns = [_position(cell, width, "column") for cell in self._cells("]")]
        else:
            first = _position(_single(self._sum()), width, "column")
            last = _position(_single(self._sum()), width, "column") if self._accept(":") else first
            columns = list(range(first, last + 1))
        self._expect(")")
        if len(set(columns)) < len(columns):
            raise Refused("a column is named twice")
        return columns

    def _apply(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Cell by cell. Where MATLAB would do linear algebra, or stretch one side, it is refused."""
        is_left_single, is_right_single = left.size == 1, right.size == 1
        fits = {
            "*": is_left_single or is_right_single,
            "/": is_right_single,
            "^": is_left_single and is_right_single,
        }
        if not fits.get(operator, is_left_single or is_right_single or left.shape == right.shape):
            raise Refused(f"{operator!r} does not work cell by cell on these two sides")
        return self._computed(_OPERATORS[operator[-1]], left, right)

    def _computed(self, function: Callable, *operands: np.ndarray) -> np.ndarray:
        self.operations += any(operand.size > 1 for operand in operands)
        if self.operations > _MOST_OPERATIONS:
            raise Refused(f"it has more than {_MOST_OPERATIONS} operations on columns")
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*operands)
        except FloatingPointError:
            raise Refused("a result is no real number") from None


def _unexpected(text: str) -> Refused:
    return Refused(f"{text[:40]!r} is not expected" if text else "it ends too early")


def _single(value: np.ndarray) -> float:
    if value.size != 1:
        raise Refused("a single number is needed")
    return float(value.item())


def _position(number: float, count: int, what: str) -> int:
    if not (number.is_integer() and 1 <= number <= count):
        raise Refused(f"there is no {what} {number:g}")
    return int(number) - 1
