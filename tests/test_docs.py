"""The manual and the tutorials run as written."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
import xarray as xr

import pgflex
from pgflex.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def test_the_schema_page_is_current():
    script = runpy.run_path(ROOT / "docs/make_schema.py")
    assert (ROOT / "docs/schema.md").read_text(encoding="utf-8") == script["page"]()
    assert script["options_table"]() in (ROOT / "docs/solving.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["line", "small", "demo"])
def test_the_bundled_cases_are_current(name):
    xr.testing.assert_allclose(pgflex.load_case(name), runpy.run_path(ROOT / "datasets/make.py")[name]())


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 20
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_links_lead_from_the_readme_to_every_page():
    """A reader on a code host has no menu."""
    reached = [ROOT / "README.md"]
    for page in reached:
        links = re.findall(r"\]\(([^)#:]+\.md)[)#]", page.read_text(encoding="utf-8"))
        reached += {page.parent / link for link in links} - set(reached)
    assert [page.name for page in PAGES if page not in reached] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not modelled")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|sh\npgflex)", page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_examples(shared, page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tutorials/data", tmp_path / "work"))
    if page.name == "national-network.md":
        for path in (*(shared / "data/gaslib/GasLib-582").iterdir(), shared / "data/pypsa/scigrid-de.nc"):
            shutil.copyfile(path, path.name)
    names = {}
    for language, code in re.findall(
        r"```(python|sh)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    ):
        if language == "python":
            exec(code, names)
        for command in re.findall(r"(?m)^pgflex (.*)", code if language == "sh" else ""):
            with pytest.raises(SystemExit, match="^0$"):
                main(shlex.split(command, comments=True))
    plt.close("all")
    assert "pgflex" in names or page.name == "command-line.md"
    if page.name == "national-network.md":
        assert names["result"].attrs["verdict"].startswith("Holds") and len(names["plants"]) > 5


@pytest.mark.slow
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorial(request, path, monkeypatch):
    if "gaslib40" in path.name:
        request.getfixturevalue("shared")
    else:
        monkeypatch.setenv("PGFLEX_DATA", str(path))  # no such folder, so a published case would fail
    monkeypatch.delenv("MPLBACKEND")
    require_pictures(runpy.run_path(ROOT / "tutorials/refresh.py")["run"](path))


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_is_stored_with_small_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "Run python tutorials/refresh.py"
    require_pictures(notebook)
    assert path.stat().st_size < 300_000
    assert not re.search(r"site-packages|/tmp/|/home/", path.read_text(encoding="utf-8"))


def require_pictures(notebook):
    for cell in notebook.cells:
        if cell.cell_type == "code" and ".plot" in cell.source:
            assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.source
