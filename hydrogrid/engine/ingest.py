"""From a raster to a layer of floats."""

import math
from functools import partial, reduce

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.raster.formats.array_source import ArraySource
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.raster.survey import Survey, worse_untagged
from hydrogrid.raster.validity import Validity, plainly_invalid, working_dtype
from hydrogrid.store.disk import Traffic
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.masks import Mask
from hydrogrid.store.shelf import Shelf


class Reader:
    """A source, read so that each of its blocks is decoded about once, and counted as I/O.

    A tiled file is read on demand. A striped one is first cut, band by band, into pieces as wide as
    a cluster, and boxes are then put together from those. One with no valid cell takes no room.
    """

    def __init__(self, engine: Engine, source: Source) -> None:
        self.source, self._traffic = source, engine.scratch.traffic
        self._pieces: Shelf | None = None
        self._rows, self._cols = source.georeference.shape
        self._width = max(engine.grid.side, 256)
        self._origin = (
            Reader(engine, source.origin) if isinstance(source, ResampledSource) else None
        )
        if source.striped and self._cols > self._width:
            self._cut(engine)

    def read(self, box: Box, suspects: list[float] | None = None) -> Cells:
        """Return a box counted from the north-west.

        `suspects` is as in `ResampledSource.resample`.
        """
        if isinstance(self.source, ResampledSource) and self._origin:
            return self.source.resample(self._origin.read, box, suspects)
        if self._pieces is None:
            return _counted_read(self.source, self._traffic, box)
        across = -(-self._cols // self._width)
        masked = np.ones(box.shape, bool) if self.source.band.masked else None
        values = np.full(box.shape, self.source.band.fill_value)
        for down in range(box.row // self._height, -(-(box.row + box.height) // self._height)):
            for at in range(box.col // self._width, -(-(box.col + box.width) // self._width)):
                if not (piece := self._pieces[down * across + at]):
                    continue
                whole = Box(down * self._height, at * self._width, *piece[0].shape)
                part = whole.overlap(box)
                values[part.within(box)] = piece[0][part.within(whole)]
                if masked is not None:
                    masked[part.within(box)] = piece[1][part.within(whole)]
        return Cells(values, masked)

    def covered(self, box: Box) -> Array:
        """Return the share of each cell in a box for which the source has a value."""
        if isinstance(self.source, ResampledSource) and self._origin:
            return self.source.covered(self._origin.read, box)
        return ~Validity(self.source.band, self.source.name).invalid(self.read(box))

    def _cut(self, engine: Engine) -> None:
        cell = self.source.band.dtype.itemsize + self.source.band.masked
        room = min(engine.plan.spare // engine.plan.workers, 2**26)
        fitting = max(room // (2 * cell * self._cols), 1)
        self._height = min(self._width, 1 << fitting.bit_length() - 1)
        slot = min(self._height, self._rows) * self._width * cell + 64
        which = engine.scratch.shelf("bands").name  # the same on resuming, whatever the height
        pieces = engine.scratch.shelf(f"{which} of {self._height}", slot)
        across, bands = -(-self._cols // self._width), -(-self._rows // self._height)
        missing = engine.unfinished(
            bands, lambda band: all(band * across + at in pieces for at in range(across))
        )
        task = partial(_cut_band, self.source, self._traffic, pieces, self._height, self._width)
        for _ in engine.each("read", task, missing, engine.plan.working // engine.plan.workers):
            pass
        self._pieces = pieces


def _counted_read(source: Source, traffic: Traffic, box: Box) -> Cells:
    """Return a box counted from the north-west. A file is charged that share of its size."""
    share = -(-source.size * box.height * box.width // source.georeference.cells)
    traffic.add(read=share, blocks=source.blocks(box) if isinstance(source, ArraySource) else None)
    return source.read_north_up(box)


def _cut_band(
    source: Source, traffic: Traffic, pieces: Shelf, height: int, width: int, band: int
) -> None:
    rows, cols = source.georeference.shape
    box = Box(band * height, 0, min(height, rows - band * height), cols)
    values, masked = _counted_read(source, traffic, box)
    if source.band.masked:
        arrays = [values, np.zeros(box.shape, bool) if masked is None else masked]
    else:
        arrays = [values]
    for number, col in enumerate(range(0, cols, width), band * -(-cols // width)):
        piece = tuple(array[:, col : col + width] for array in arrays)
        pieces[number] = () if plainly_invalid(Cells(*piece), source.band) else piece


class InputLayer(Layer):
    """A raster's stored numbers as floats, NaN where invalid. Every read gives a new array.

    It goes back to the file each time: store it if it is read often, or with halos. Of
    `heights`, it also notes which cells lie at height 0.
    """

    def __init__(self, engine: Engine, source: Source, heights: bool = False) -> None:
        self.source, self._validity = source, Validity(source.band, source.name)
        super().__init__(engine.grid, self._validity.dtype, np.nan)
        self._reader = Reader(engine, source)
        self._surveys = engine.scratch.shelf("survey", slot=64)
        self.of_heights, self.at_zero = heights, Mask(engine.scratch, "at zero", engine.grid)

    def read(self, cluster: int) -> Array:
        box = self.grid.box(cluster)
        suspects: list[float] = []
        floats = self._validity.measured(
            self._reader.read(box, suspects), not self.source.shares_cells
        )
        if cluster not in self._surveys:
            survey = Survey.of(floats, box, self.grid.shape)
            if isinstance(self.source, ResampledSource):  # whose own values are mixtures
                survey = survey._replace(untagged=reduce(worse_untagged, suspects, 0.0))
            if self.of_heights:
                self._note_zeros(cluster, floats.cells, survey.lowest)
            self._surveys[cluster] = (np.array(survey, float),)
        return floats.cells

    def read_to_change(self, cluster: int) -> Array:
        return self.read(cluster)

    def stored(self, cluster: int) -> Cells:
        """Return a cluster's cells as the raster has them. They take no part in the `survey`."""
        return self._reader.read(self.grid.box(cluster))

    def covered(self, cluster: int) -> Array:
        """Return the share of each of a cluster's cells for which the raster has a value."""
        return self._reader.covered(self.grid.box(cluster))

    def _note_zeros(self, cluster: int, floats: Array, lowest: float) -> None:
        zero = stored_number(self.source.band, 0.0)
        if lowest <= zero and (cells := floats == zero).any():
            self.at_zero.write(cluster, cells)

    def survey(self) -> Survey:
        """Return the survey of the clusters that have been read so far."""
        total = Survey()
        for cluster in range(self.grid.count):
            if entry := self._surveys.get(cluster):
                total = total.joined(Survey(*entry[0].tolist()))
        return total


def scaled(layer: InputLayer) -> Layer:
    """Return the values that the stored numbers stand for."""
    band = layer.source.band
    return (
        layer
        if (band.scale, band.offset) == (1, 0)
        else DerivedLayer(layer.grid, np.float64, np.nan, partial(_scale, layer))
    )


def _scale(stored: InputLayer, cluster: int) -> Array:
    band = stored.source.band
    return stored.read(cluster).astype(np.float64) * band.scale + band.offset


def stored_number(band: Band, value: float) -> float:
    """Return the number that stands for a value in a band's `InputLayer`.

    It is rounded as the band's own numbers are, so that 0.29 m finds the cells that hold 29 cm.
    """
    number = (value - band.offset) / band.scale
    if math.isfinite(number) and math.isclose(number, round(number), rel_tol=1e-12):
        number = round(number)
    with np.errstate(over="ignore"):
        return float(working_dtype(band.dtype).type(number))
