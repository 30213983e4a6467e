"""The notebooks run."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebooks_run(file, offline):
    notebook = nbclient.execute(nbformat.read(file, as_version=4), timeout=600)
    assert any(cell.get("outputs") for cell in notebook.cells)
