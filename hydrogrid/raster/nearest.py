"""A raster of classes on another's grid. Classes cannot be mixed, so each cell takes the value
under its centre."""

from collections.abc import Callable

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster import placement
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.raster.survey import untagged_nodata
from hydrogrid.raster.validity import Validity, working_dtype
from hydrogrid.store.grid import Box

_PIECE = 256  # the side of the squares in which the original is read


class NearestSource(ResampledSource):
    """The original's stored numbers as floats, and NaN wherever it has no value."""

    def __init__(self, origin: Source, onto: Source) -> None:
        super().__init__(origin, onto, "marks")
        band = origin.band
        self.band = Band(working_dtype(band.dtype), scale=band.scale, offset=band.offset)
        self.identity = origin.identity and f"{origin.identity} resampled to the nearest"

    @property
    def reach(self) -> list[Box]:
        """The parts of the original that lie under the grid, with a narrow margin."""
        rows, spans = self._reach(Box(0, 0, *self.georeference.shape))
        return [Box(rows.start, cols.start, len(rows), len(cols)) for cols in spans]

    def resample(
        self, read: Callable[[Box], Cells], box: Box, suspects: list[float] | None = None
    ) -> Cells:
        cells, rows, cols = self._under_centres(box)
        values = np.full(box.height * box.width, np.nan, self.band.dtype)
        pieces = rows // _PIECE * self.origin.georeference.shape[1] + cols // _PIECE
        order, validity = np.argsort(pieces, kind="stable"), Validity(self.origin.band, self.name)
        parts = np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1) if len(order) else []
        for part in parts:
            top, left = int(rows[part].min()), int(cols[part].min())
            down, across = rows[part] - top, cols[part] - left
            piece = Box(top, left, int(down.max()) + 1, int(across.max()) + 1)
            values[cells[part]] = validity.floats(read(piece))[down, across]
        if suspects is not None:
            suspects.append(untagged_nodata(values.reshape(box.shape)))
        return Cells(values.reshape(box.shape))

    def covered(self, read: Callable[[Box], Cells], box: Box) -> Array:
        return np.asarray(~np.isnan(self.resample(read, box).values))

    def _under_centres(self, box: Box) -> tuple[Array, Array, Array]:
        """Return the cells of a box whose centres lie on the original, and its row and column
        under each."""
        theirs, (rows, cols) = self.origin.georeference, np.ogrid[box.slices]
        x, y = self.georeference.xy(rows + 0.5, cols + 0.5)
        x, y = self._backward.transform(x, y) if self._backward else (x, y)
        x = placement.nearest_longitude(x, theirs)
        rows, cols = (
            np.floor(at).astype(np.int64).ravel() for at in placement.positions(x, y, theirs)
        )
        height, width = theirs.shape
        cells = np.flatnonzero((rows >= 0) & (rows < height) & (cols >= 0) & (cols < width))
        return cells, rows[cells], cols[cells]
