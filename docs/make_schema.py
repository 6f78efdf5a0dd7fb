"""Write schema.md and the table of options in solving.md: python docs/make_schema.py"""

import re
from pathlib import Path

from pgflex.case.schema import TABLES, fields_of
from pgflex.options import OPTIONS
from pgflex.results.dataset import VARIABLES

INTRODUCTION = """# Variables

<!-- Written by make_schema.py. Change the declarations in the package, then run it. -->

## Of a case

Each table is a dimension. A variable that is *optional* over time may have the dimension `time`, and one that
is *always* over time has it. A variable without a default is required if its table has rows.
A loaded case has a variable marked † only if it was given; add one with `case.assign`.
`curve_power` and `curve_cost` also have the dimension `curve_point`.
"""


def page():
    lines = [INTRODUCTION]
    for table in (None, *TABLES):
        lines += [f"### {table or 'Single numbers'}", "", "| name | unit | default | over time | meaning |"]
        lines.append("| --- | --- | --- | --- | --- |")
        for field in fields_of(table):
            default = {"None": "", "nan": "empty", "": "empty"}.get(str(field.default), field.default)
            unit = f"a {field.refers}" if field.refers else ", ".join(field.choices) or field.unit
            time = "" if field.time == "never" else field.time
            lines.append(
                f"| `{field.name}`{' †' * field.sparse} | {unit} | {default} | {time} | {field.meaning} |"
            )
        lines.append("")
    lines += [
        "## Of a result",
        "",
        "A result has those whose components its case has, and the case itself.",
        "",
    ]
    lines += ["| name | dimensions | unit | meaning |", "| --- | --- | --- | --- |"]
    for name, variable in VARIABLES.items():
        lines.append(f"| `{name}` | {', '.join(variable.dims)} | {variable.unit} | {variable.meaning} |")
    return "\n".join(lines) + "\n"


def options_table():
    rows = [f"| `{name}` | `{option.default!r}` | {option.text} |" for name, option in OPTIONS.items()]
    return "\n".join(["| argument and flag | default | meaning |", "| --- | --- | --- |", *rows, ""])


if __name__ == "__main__":
    Path(__file__).with_name("schema.md").write_text(page(), encoding="utf-8")
    solving = Path(__file__).with_name("solving.md")
    text = re.sub(r"\| argument and flag .*\n(\|.*\n)+", options_table(), solving.read_text(encoding="utf-8"))
    solving.write_text(text, encoding="utf-8")
