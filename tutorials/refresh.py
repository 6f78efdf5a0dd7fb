"""Run the tutorials and store their outputs: python tutorials/refresh.py [NOTEBOOK ...]"""

import base64
import io
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parent
# A warning starts with the place of the code that raised it, and ends with that line of code.
WARNING = re.compile(r"(?m)^\S+:\d+: (\w*Warning: .*)\n(?:  .*\n)?")


def run(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook, timeout=300, record_timing=False, resources={"metadata": {"path": FOLDER}}
    ).execute()
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [tidied(output) for output in cell.outputs if not is_progress(output)]
    return notebook


def is_progress(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and "Warning" not in output.text


def tidied(output: nbformat.NotebookNode) -> nbformat.NotebookNode:
    if output.get("name") == "stderr":
        output.text = "".join(f"{message}\n" for message in WARNING.findall(output.text))
    if picture := output.get("data", {}).get("image/png"):
        smaller = io.BytesIO()
        image = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB")
        image.quantize(128, Image.Quantize.FASTOCTREE).save(smaller, "png", optimize=True)
        output.data["image/png"] = base64.b64encode(smaller.getvalue()).decode()
    return output


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        nbformat.write(run(each), each)
        print(f"{each.name}: {each.stat().st_size // 1000} kB")
