"""Run notebooks and store their outputs, with maps as JPEG to keep the files small.

python notebooks/refresh.py [NOTEBOOK...]
"""

import base64
import io
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    place = {"metadata": {"path": path.parent}}
    for _ in range(2):  # the first run may compile, and say so
        NotebookClient(
            notebook, resources=place, record_timing=False, coalesce_streams=True
        ).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_smaller(output) for output in cell.outputs if not _spent_bar(output)]
    nbformat.write(notebook, path)


def _spent_bar(output: nbformat.NotebookNode) -> bool:
    return "data" in output and not any(output.data.values())


def _smaller(output: nbformat.NotebookNode) -> nbformat.NotebookNode:
    if png := output.get("data", {}).get("image/png"):
        picture, jpeg = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
        picture.convert("RGB").save(jpeg, "jpeg", quality=75, subsampling=0, optimize=True)
        if len(text := base64.b64encode(jpeg.getvalue()).decode()) < len(png) / 2:
            del output.data["image/png"]
            output.data["image/jpeg"] = text
    return output


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        refresh(Path(name))
