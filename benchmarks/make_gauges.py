"""Write gauges on the streams of a flow folder as a CSV table, always the same ones.

    python -m benchmarks.make_gauges FOLDER TABLE COUNT    on cells that drain 1,000 or more
    python -m benchmarks.make_gauges FOLDER TABLE 1        near the middle, draining about 25,000

Each has its true area. On a small raster there may be fewer, or the one may drain less.
"""

import sys
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks.rasters import blocks

STREAM, ONE_CATCHMENT, MIDDLE = 1000, 25_000, 1024


def on_streams(counts: rasterio.DatasetReader, wanted: int) -> np.ndarray:
    """Return the row, column and accumulation of so many stream cells, drawn evenly from all."""
    found = []
    for block in blocks(*counts.shape):
        cells = counts.read(1, window=block)
        rows, cols = np.nonzero(cells >= STREAM)
        found.append(
            np.column_stack([rows + block.row_off, cols + block.col_off, cells[rows, cols]])
        )
    return np.random.default_rng(0).permutation(np.concatenate(found))[:wanted]


def near_middle(counts: rasterio.DatasetReader) -> np.ndarray:
    """Return the same for the one cell there whose accumulation is closest to ONE_CATCHMENT."""
    side = min(MIDDLE, counts.height)
    first = (counts.height - side) // 2
    cells = counts.read(1, window=Window(first, first, side, side)).astype(np.int64)
    row, col = np.unravel_index(np.abs(cells - ONE_CATCHMENT).argmin(), cells.shape)
    return np.array([[row + first, col + first, cells[row, col]]])


def main(folder: str, table: str, count: str) -> None:
    with rasterio.open(Path(folder, "accumulation.tif")) as counts:
        gauges = near_middle(counts) if count == "1" else on_streams(counts, int(count))
        lines, cell_km2 = ["site,x,y,area"], abs(counts.transform.determinant) / 1e6
        for number, (row, col, cells) in enumerate(gauges.tolist(), 1):
            x, y = counts.transform @ (col + 0.5, row + 0.5)
            lines.append(f"G{number:05},{x},{y},{cells * cell_km2:.6g}")
    Path(table).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
