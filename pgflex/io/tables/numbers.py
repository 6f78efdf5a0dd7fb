"""Read numbers as people write them."""

import re


class Percent(float):
    """A share that its file gives in percent: 0.005 for 0.5%."""

    def __str__(self) -> str:
        return f"{100 * self:.10g}%"


def parse_number(text: str, decimal: str) -> float | None:
    """Return the value of `text` with this decimal mark, or None if it is not a number that way."""
    is_percent = text.endswith("%")
    group = "[,' \u00a0\u202f’]" if decimal == "." else "[.' \u00a0\u202f’]"
    mark = re.escape(decimal)
    pattern = rf"[+-]?(([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?"
    text = (text[:-1].rstrip() if is_percent else text).replace("−", "-")
    if not re.fullmatch(pattern, text, flags=re.ASCII):
        return None
    value = float(re.sub(group, "", text).replace(decimal, "."))
    return Percent(value / 100) if is_percent else value


def possible_decimals(cells: list[str], separator: str) -> str:
    """Return the decimal marks that a file with these cells of text leaves possible."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    with_comma = any("," in cell and (parse_number(cell, ",") or parse_number(cell, ".")) for cell in marked)
    if separator != ";" and not with_comma:
        return "."
    proven = set()
    for cell in marked:
        fitting = [decimal for decimal in ".," if parse_number(cell, decimal) is not None]
        proven.update(fitting if len(fitting) == 1 else [])
    if len(proven) == 1:
        return proven.pop()
    # Semicolons are there because the comma is the decimal mark.
    return "," if separator == ";" and with_comma and not proven else ".,"
