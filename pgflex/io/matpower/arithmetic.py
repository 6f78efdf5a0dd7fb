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

import numpy as np

_TOKEN = re.compile(
    r"(\s*+)((?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[A-Za-z][\w]*(?:\.[A-Za-z]\w*)*|\.[*/^]|.|$)"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS = {key: getattr(np, key) for key in ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_DEEPEST = 30  # brackets within brackets, far below Python's limit on recursion
_LONGEST = 100_000  # characters in a row or a statement
_MOST_OPERATIONS = 50  # on whole columns in one statement, each of which takes time for every row


class Refused(ValueError):
    """Text outside the grammar. The message completes "..., where"."""


class Arithmetic:
    """Reads one piece of text. `names` holds the variables and the fields, such as "mpc.bus", as matrices."""

    def __init__(self, text: str, names: Mapping[str, np.ndarray]) -> None:
        if len(text) > _LONGEST:
            raise Refused(f"it has more than {_LONGEST:,} characters")
        self.spaces, self.tokens = zip(*_TOKEN.findall(text), strict=True)  # the last token is empty
        self.names, self.position, self.depth, self.operations = names, 0, 0, 0

    def matrix(self, end: str = "") -> np.ndarray:
        """The value of the sum that reaches to `end`, or to the end of the text."""
        value = self._sum()
        self._expect(end)
        return value

    def number(self) -> float:
        return _single(self.matrix())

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
    def _next(self) -> str:
        return self.tokens[self.position]

    def _take(self) -> str:
        text = self._next
        self.position += bool(text)
        return text

    def _accept(self, *texts: str) -> str:
        return self._take() if self._next in texts else ""

    def _expect(self, text: str) -> None:
        if (found := self._take()) != text:
            raise _unexpected(found)

    def cells(self, end: str = "") -> list[float]:
        cells = []
        while self._next != end:
            cells.append(_single(self._sum(in_row=True)))
            if not self._accept(",") and self._next != end and not self.spaces[self.position]:
                raise _unexpected(self._next)
        self._take()
        return cells

    def _sum(self, in_row: bool = False) -> np.ndarray:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise Refused("the brackets are too deep")
        value = self._product(in_row)
        while self._next in ("+", "-"):
            # In a row, "1 -2" is two cells, but "1 - 2" and "1-2" are one.
            if in_row and self.spaces[self.position] and not self.spaces[self.position + 1]:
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
            has_sign = self._next in ("+", "-")
            value = self._apply(operator, value, self._sign() * self._value(in_row))
            if has_sign and self._next in ("^", ".^"):
                raise Refused("the order of the powers needs brackets")
        return sign * value

    def _value(self, in_row: bool) -> np.ndarray:
        text = self._take()
        if re.match(r"\.?[0-9]", text):
            return np.array([[float(text)]])
        if text == "(":
            return self.matrix(")")
        if not text[:1].isalpha():
            raise _unexpected(text)
        if self._next != "(" or (in_row and self.spaces[self.position]):
            return self._named(text)
        self._take()
        if text in _FUNCTIONS and text not in self.names:
            return self._computed(_FUNCTIONS[text], self.matrix(")"))
        matrix = self._named(text)
        rows = slice(None) if self._accept(":") else [_position(_single(self._sum()), len(matrix), "row")]
        return matrix[rows][:, self._columns(matrix)]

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
            columns = [_position(cell, width, "column") for cell in self.cells("]")]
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
        single = left.size == 1, right.size == 1
        fits = {"*": any(single), "/": single[1], "^": all(single)}
        if not fits.get(operator, any(single) or left.shape == right.shape):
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
