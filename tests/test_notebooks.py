"""The notebooks run, and are stored with their output, which `make notebooks` refreshes."""

import base64
import io
import json
import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
ABSOLUTE_PATH = re.compile(r"(?<![\w.:/<])(~?/[\w.-]+/[\w.-]|[A-Z]:\\)")

each_notebook = pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def pictures(cell):
    return [output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {})]


def texts(output):
    forms = {"text": output.get("text", ""), **output.get("data", {})}
    return [str(value) for kind, value in forms.items() if kind != "image/png"]


def shown(notebook):
    """For each cell, whether it shows anything but progress, and how many pictures."""
    return [
        (any(output.get("name") != "stderr" for output in cell.outputs), len(pictures(cell)))
        for cell in code_cells(notebook)
    ]


@each_notebook
def test_notebooks_run_and_have_their_output_stored(file, offline):
    fresh = nbclient.execute(nbformat.read(file, as_version=4), timeout=600)
    assert shown(nbformat.read(file, as_version=4)) == shown(fresh)


@each_notebook
def test_what_is_stored_is_one_whole_run_with_pictures(file):
    cells = code_cells(nbformat.read(file, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert "error" not in [output.output_type for cell in cells for output in cell.outputs]
    images = [Image.open(io.BytesIO(base64.b64decode(png))) for cell in cells for png in pictures(cell)]
    assert images
    assert all(len(image.convert("L").getcolors()) > 1 for image in images), "a picture is blank"
    assert file.stat().st_size < 250_000


@each_notebook
def test_what_is_stored_has_no_local_paths_or_warnings(file):
    notebook = nbformat.read(file, as_version=4)
    stored = [text for cell in code_cells(notebook) for output in cell.outputs for text in texts(output)]
    for text in [json.dumps(notebook.metadata), *stored]:
        assert not ABSOLUTE_PATH.search(text), text
        assert not re.search(r"\wWarning:", text), text
