"""What the site adds to the Markdown files: the tutorials, the API reference, and links that fit."""

import base64
import inspect
import json
import logging
import posixpath
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import pgflex
from pgflex.accessor import Accessor
from pgflex.plot import Plots

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "tutorials"
# For each prefix in api.md: where its members are in the source, and their public names.
PUBLIC = {
    "pgflex": ("pgflex", pgflex.__all__),
    "Dataset.pgflex": ("pgflex.accessor.Accessor", [name for name in vars(Accessor) if name[0] != "_"]),
    "Dataset.pgflex.plot": ("pgflex.plot.Plots", [name for name in vars(Plots) if name[0] != "_"]),
}
log = logging.getLogger("mkdocs.hooks")


def notebooks():
    return sorted(TUTORIALS.glob("*.ipynb"), key=lambda path: int(path.name.split("-")[0]))


def on_config(config):
    section = next(each for each in config.nav if "Tutorials" in each)
    pages = [f"tutorials/{path.stem}.md" for path in notebooks()]
    section["Tutorials"] = ["tutorials/index.md", *pages, "tutorials/data/index.md"]


def on_files(files, config):
    """A page for each notebook, from its stored outputs. Nothing is run."""

    def add(name, content):
        files.append(File.generated(config, f"tutorials/{name}", content=content))

    index = "# All tutorials\n\nEach is a notebook in the folder `tutorials`.\n\n"
    for path in notebooks():
        text = "\n\n".join(notebook_blocks(path, add))
        add(path.name, path.read_bytes())
        add(f"{path.stem}.md", f'{text}\n\n<a href="{path.name}" download>Download this notebook</a>\n')
        index += f"1. [{text.splitlines()[0].lstrip('# ')}]({path.stem}.md)\n"
    add("index.md", index)

    listing = "# Example files\n\nThe examples read these made-up files.\n\n"
    for path in sorted(TUTORIALS.glob("data/*.*")):
        if path.suffix != ".py":
            add(f"data/{path.name}", path.read_bytes())
            listing += f"- [`{path.name}`]({path.name})\n"
    add("data/index.md", listing)


def notebook_blocks(path, add):
    for number, cell in enumerate(json.loads(path.read_text(encoding="utf-8"))["cells"]):
        source = "".join(cell["source"])
        yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
        for count, output in enumerate(cell.get("outputs", [])):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            html = re.sub(r"(?s)<style.*?</style>", "", data.get("text/html", ""))
            if "image/png" in data:
                add(name := f"{path.stem}-{number}-{count}.png", base64.b64decode(data["image/png"]))
                yield f"![The plot that this code draws]({name})"
            elif "<table" in html and "xr-wrap" not in html:  # xarray's own view needs its styles
                yield "<div>" + re.sub(r"<table[^>]*>", "<table>", html) + "</div>"
            elif text := "".join(output.get("text", data.get("text/plain", ""))).rstrip():
                yield f"```{{.text .output .no-copy}}\n{text}\n```"


def on_page_markdown(markdown, page, config, files):
    here = page.file.src_uri
    if here == "api.md":
        markdown = with_reference(markdown)
    markdown = re.sub(
        r"\[([^\]]*)\]\(([^)#:\s]+)(#[^)]*)?\)", lambda link: relink(link, here, files), markdown
    )
    # In a table, a code host needs `a\|b` for `a|b`. Here the backslash would show.
    return re.sub(
        r"(?m)^\|.*",
        lambda row: re.sub("`[^`]*`", lambda code: code[0].replace("\\|", "|"), row[0]),
        markdown,
    )


def relink(link, here, files):
    """Links are written for the repository. One to a file that the site lacks becomes plain text."""
    text, target, anchor = link.groups("")
    folder = posixpath.dirname(here)
    source = folder if here.startswith("tutorials/") else posixpath.join("docs", folder)
    path = posixpath.normpath(posixpath.join(source, target))
    inside = path.removeprefix("docs/")
    for uri in (inside.removesuffix(".ipynb") + ".md", inside, f"{inside}/index.md"):
        if (found := files.get_file_from_path(uri)) and found.inclusion.is_included():
            return f"[{text}]({posixpath.relpath(uri, folder or '.')}{anchor})"
    return text if (ROOT / path).exists() else link[0]  # MkDocs reports what is broken


def with_reference(markdown):
    """Add to each section of api.md the docstrings of the names that it lists."""
    missing = {f"{prefix}.{name}" for prefix, (_, names) in PUBLIC.items() for name in names}
    sections = re.split(r"(?m)^(?=## )", markdown)
    for number, section in enumerate(sections):
        listed = re.findall(r"(?m)^\| `([\w.]+)` \|", section)
        for prefix in re.findall(r"<!-- every name in (\S+) -->", section):
            listed += [f"{prefix}.{name}" for name in PUBLIC[prefix][1]]
        for public in listed:
            missing.discard(public)
            prefix, name = public.rsplit(".", 1)
            path = f"{PUBLIC[prefix][0]}.{name}"
            options = {"heading": public, "toc_label": name, "show_root_full_path": False}
            section = section.replace(f"| `{public}` |", f"| [`{public}`](#{path}) |")
            section += f"\n::: {path}\n    options: {json.dumps(options)}\n\n"
        sections[number] = section
    for public in sorted(missing):
        log.warning(f"api.md lacks {public}. Add a row for it to one of the tables.")
    return "".join(sections)


class AsImported(griffe.Extension):
    """mkdocstrings reads the source. This adds what exists only once pgflex is imported."""

    def on_package(self, *, pkg, **_):
        for name in pgflex.__all__:  # the options of `solve` are filled in at import
            if docstring := pkg[name].docstring:
                docstring.value = inspect.getdoc(getattr(pgflex, name))
                vars(docstring).pop("parsed", None)
        for name in PUBLIC["Dataset.pgflex.plot"][
            1
        ]:  # a plot wraps a function whose first argument is the data
            draw = inspect.unwrap(getattr(Plots, name))
            function = pkg.modules_collection[f"{draw.__module__}.{draw.__qualname__}"]
            method = griffe.Function(
                name,
                parameters=griffe.Parameters(*list(function.parameters)[1:]),
                returns=function.returns,
                docstring=function.docstring,
            )
            pkg["plot.Plots"].set_member(name, method)
