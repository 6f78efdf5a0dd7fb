"""Write a result as one HTML page that needs no network."""

import json
from html import escape
from pathlib import Path
from string import Template

import xarray as xr

from pgflex.case.schema import outer_dim
from pgflex.io.files import PathLike, atomic
from pgflex.plot.bands import whole_scenarios
from pgflex.plot.report.figures import figures
from pgflex.plot.report.map import map_data
from pgflex.plot.report.tables import binding_table, or_reason, statistics_table, violations_table
from pgflex.plot.report.verdict import judge
from pgflex.plot.report.violations import violations
from pgflex.results.summary import result_rows


def write_report(result: xr.Dataset, path: PathLike) -> None:
    whole = whole_scenarios(result, "A report")
    rows = [(escape(name), escape(text)) for name, text in result_rows(result) if name != "verdict"]
    with atomic(path) as scratch:
        verdict = judge(whole)
        broken = list(violations(whole, verdict.replays))
        data = map_data(whole) | {"violations": broken}
        page = Template(_read("page.html")).substitute(
            title=escape(str(whole.attrs.get("name", "Schedule"))),
            outer=str(outer_dim(whole) or "").title(),
            style=_read("page.css"),
            script="".join(_read(f"{name}.js") for name in ("map", "controls", "tables")),
            outcome=verdict.outcome,
            verdict=escape(verdict.text),
            summary="".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in rows),
            violations=violations_table(broken),
            binding=or_reason(binding_table, result),
            statistics=or_reason(statistics_table, result),
            figures=figures(whole, verdict.worst),
            # No label can end the script element once "<" is escaped.
            data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        )
        scratch.write_text(page, encoding="utf-8")


def _read(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
