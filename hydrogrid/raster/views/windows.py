"""Some rows and columns of a raster, as a raster of their own."""

import numpy as np
from affine import Affine

from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Cells, Source
from hydrogrid.raster.views.pieces import pieces
from hydrogrid.store.grid import Box


class WindowSource(Source):
    """The `rows` and `cols` of another source, in its own order. Neither range is empty.

    Where a range skips cells, each that is kept grows around its centre to fill the gap.
    """

    def __init__(self, origin: Source, rows: range, cols: range) -> None:
        self._origin, self._rows, self._cols = origin, rows, cols
        self.name = f"{origin.name}[{_as_slice(rows)}, {_as_slice(cols)}]"
        self.georeference = _place(origin.georeference, rows, cols)
        self.band, self.palette, self.paths = origin.band, origin.palette, origin.paths
        self.block, self.striped = origin.block, origin.striped
        self.size = max(origin.size * self.georeference.cells // origin.georeference.cells, 1)
        self.identity = origin.identity and f"{origin.identity} {rows} {cols}"

    def read(self, box: Box) -> Cells:
        rows, cols = self._rows[box.slices[0]], self._cols[box.slices[1]]
        top, left = min(rows[0], rows[-1]), min(cols[0], cols[-1])
        span = Box(top, left, abs(rows[-1] - rows[0]) + 1, abs(cols[-1] - cols[0]) + 1)
        if rows.step == cols.step == 1:
            return self._origin.read(span)
        values = np.empty(box.shape, self.band.dtype)
        masked = np.zeros(box.shape, bool) if self.band.masked else None
        down, across = np.asarray(rows), np.asarray(cols)
        for piece in pieces(span, self.striped):
            in_rows = np.flatnonzero((down >= piece.row) & (down < piece.row + piece.height))
            in_cols = np.flatnonzero((across >= piece.col) & (across < piece.col + piece.width))
            if in_rows.size and in_cols.size:
                cells, here = self._origin.read(piece), np.ix_(in_rows, in_cols)
                there = np.ix_(down[in_rows] - piece.row, across[in_cols] - piece.col)
                values[here] = cells.values[there]
                if masked is not None and cells.masked is not None:
                    masked[here] = cells.masked[there]
        return Cells(values, masked)

    @property
    def open_files(self) -> int:
        return self._origin.open_files

    def close(self) -> None:
        self._origin.close()


def _place(whole: Georeference, rows: range, cols: range) -> Georeference:
    """Return where the window lies. That of a plain array is a plain array too."""
    a, b, c, d, e, f = whole.transform[:6]
    row, col = (span.start + (1 - span.step) / 2 for span in (rows, cols))
    x, y = a * col + b * row + c, d * col + e * row + f
    transform = Affine(a * cols.step, b * rows.step, x, d * cols.step, e * rows.step, y)
    shape = len(rows), len(cols)
    return Georeference(shape, transform if whole.placed else whole.transform, whole.crs)


def _as_slice(span: range) -> str:
    step = f":{span.step}" * (span.step != 1)
    return f"{span.start}:{span.stop if span.stop >= 0 else ''}{step}"
