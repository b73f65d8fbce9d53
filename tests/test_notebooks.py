import json
import os
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.rasters import everything_in

CHECKOUT = Path(__file__).parent.parent
NOTEBOOKS = sorted((CHECKOUT / "notebooks").glob("*.ipynb"))


class Client(NotebookClient):
    """Keeps every display, also those that a later one replaces."""

    def process_message(self, msg, cell, cell_index):
        if "display_data" in msg["msg_type"]:
            self.shown.setdefault(cell_index, []).append(msg["content"]["data"].get("text/html"))
        return super().process_message(msg, cell, cell_index)


def execute(notebook, folder):
    """In this interpreter and on this checkout, whatever kernels the user has installed."""
    manager = AsyncKernelManager(
        ip="127.0.0.1", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
    )
    client = Client(notebook, manager, timeout=900, startup_timeout=300)
    client.shown = {}
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    client.execute(cwd=folder, env=environment | {"PYTHONPATH": str(CHECKOUT)}, cleanup_kc=True)
    return client.shown


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum(key.startswith("image/") for out in outputs(notebook) for key in out.get("data", ()))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_draws_its_pictures_and_leaves_no_file(path, tmp_path):
    shutil.copytree(CHECKOUT / "sample_dems", tmp_path / "sample_dems")
    (tmp_path / "notebooks").mkdir()
    notebook, before = nbformat.read(path, 4), everything_in(tmp_path)
    stored = pictures(notebook)
    execute(notebook, tmp_path / "notebooks")
    assert pictures(notebook) == stored >= 3
    assert not [output.text for output in outputs(notebook) if "Warning" in output.get("text", "")]
    assert everything_in(tmp_path) == before


def test_the_stored_notebooks_are_small_and_name_no_absolute_path():
    assert len(NOTEBOOKS) == 5
    for path in NOTEBOOKS:
        text = re.sub(r"[A-Za-z0-9+/]{200,}", "", json.dumps(nbformat.read(path, 4)))
        assert not re.search(r"[\s'\"(>]/\w+/", text)
        assert path.stat().st_size < 1_000_000


def test_a_notebook_shows_a_progress_bar_until_the_job_ends_unless_quiet(tmp_path):
    call = "import hydrogrid, numpy; _ = hydrogrid.fill(numpy.eye(64), cluster_size=8, quiet={})"
    cells = [nbformat.v4.new_code_cell(call.format(quiet)) for quiet in (False, True)]
    shown = execute(nbformat.v4.new_notebook(cells=cells), tmp_path)
    assert shown[0][0].startswith("<progress") and shown[0][-1] == ""
    assert 1 not in shown
