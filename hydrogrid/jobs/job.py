"""What every job on a raster does around its algorithm: open inputs, and deliver results."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hydrogrid.compiled.recorded import facts_of
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.export import Read, to_geotiff, with_overviews
from hydrogrid.engine.ingest import InputLayer
from hydrogrid.engine.preparing import Preparation
from hydrogrid.engine.publishing.outputs import RUN_TAG
from hydrogrid.engine.run import Input, Run
from hydrogrid.errors import InputError
from hydrogrid.jobs import doubts
from hydrogrid.jobs.flow_folder import Flow, flow_name, is_flow
from hydrogrid.jobs.result import BANDS_TAG, Raster, own_bands, with_bands
from hydrogrid.options import PathLike, Settings
from hydrogrid.pictures.kinds import KINDS, kind_of
from hydrogrid.raster.formats.file_source import FileSource
from hydrogrid.raster.formats.geotiff import TiffLayout
from hydrogrid.raster.height_units import metres_per_height
from hydrogrid.raster.layer_source import LayerSource
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.survey import Survey
from hydrogrid.store.layer import Layer
from hydrogrid.version import __version__

_BEST_COMPRESSION = 50  # for the least room that a compressed output is likely to take


OnZeros = Callable[[InputLayer, Survey], None]


def open_main(raster: RasterLike, settings: Settings, codes: bool = False) -> Source:
    """Open the job's first input, to which `band`, `transform`, `crs` and `nodata` apply.

    The tiles of a mosaic of `codes` are never resampled, since codes cannot be interpolated.
    """
    source = _open_band(raster, settings, codes)
    doubts.check_band(source, settings)
    return source


def open_bands(raster: RasterLike, settings: Settings) -> list[Source]:
    """Open all bands of a result that has several, and otherwise the one that `open_main` does."""
    first = _open_band(raster, settings)
    count = raster.count if isinstance(raster, Raster) else own_bands(first)
    if settings.band or count == 1:
        doubts.check_band(first, settings)
        return [first]
    return [first, *(_open_band(raster, replace(settings, band=n)) for n in range(2, count + 1))]


def _open_band(raster: RasterLike, settings: Settings, codes: bool = False) -> Source:
    refuse_flow(raster)
    source = open_source(
        raster,
        settings.band,
        settings.transform,
        settings.crs,
        settings.nodata,
        settings.resample and not codes,
        settings.z_unit,
    )
    if settings.z_unit and not codes:  # so that outputs which hold its heights say their unit
        source.band = replace(source.band, units=settings.z_unit)
    return source


def refuse_flow(raster: RasterLike) -> None:
    """Refuse a flow folder or result where one raster, or a mosaic of them, is wanted."""
    tiles = raster if isinstance(raster, list | tuple) and not is_flow(raster) else [raster]
    for flow in filter(is_flow, tiles):
        example = "result.filled" if isinstance(flow, Flow) else os.path.join(flow, "filled.tif")
        raise InputError(
            f"This needs one raster, and {flow_name(flow)} is a set of them that flow made. "
            f"Give the DEM, or one such as {example}."
        )


class Job(Run):
    """A run on the grid of `source`. Inside, `deliver` each result; afterwards, get its `raster`.

    `outputs` maps each result's name to its path, or to None for one that needs no file. The main
    result comes first.
    `output_cell` is the size in bytes of one cell of all raster results together.
    """

    def __init__(
        self,
        command: str,
        source: Source,
        needs: Needs,
        settings: Settings,
        outputs: Mapping[str, PathLike | None],
        output_cell: int,
        parameters: Mapping[str, Any] | None = None,
        others: Sequence[Input | None] = (),
    ) -> None:
        self.source, self.georeference = source, source.georeference
        self.lengths = Lengths(source.georeference)
        given = {name: getattr(settings, name) for name in ("band", "nodata", "z_unit")}
        given = {
            key: value
            for key, value in (given | dict(parameters or {})).items()
            if value is not None
        }
        self._tags = {
            "HYDROGRID_VERSION": __version__,
            "HYDROGRID_COMMAND": command,
            "HYDROGRID_PARAMETERS": json.dumps(given, default=str),
        }
        where, size = source.georeference, source.georeference.cells * output_cell
        if not next(iter(outputs.values()), None):
            needs = replace(needs, layers=needs.layers + output_cell)
        if settings.cog and output_cell and any(outputs.values()):
            needs = with_overviews(needs, where.shape)
            size = size * 8 // 3  # a third more for overviews, and all tiles are copied once
        form = {"compress": settings.compress, "cog": bool(settings.cog)}
        super().__init__(
            where.shape,
            needs,
            settings,
            [source, *filter(None, others)],
            outputs,
            self._tags | form | {"grid": (where.transform[:6], str(where.crs))},
            size if settings.compress == "none" else size // _BEST_COMPRESSION,
        )
        self._unchecked: list[InputLayer] = []
        self._beside: list[InputLayer] = []
        self._results: dict[str, list[Source]] = {}
        self._band_counts: dict[str, int] = {}
        self._command, self._given = command, given

    def _begin(self) -> None:
        """Also see to any kernels that turn out not to be in the cache."""
        super()._begin()
        facts = facts_of(
            self._given
            | {
                "dtype": self.source.band.dtype.name,
                "geographic": bool(self.georeference.crs and self.georeference.crs.is_geographic),
                "clusters": self.engine.grid.count > 1,
                "output": next((o.path.suffix[1:] for o in self.outputs.by_name.values()), None),
            }
        )
        preparation = Preparation(self._command, facts, self.engine.progress, self.settings.workers)
        self._stack.enter_context(preparation.watching())

    def floats(self, source: Source | None = None) -> InputLayer:
        """Return a raster's stored numbers as floats, with NaN where invalid.

        By default the raster is the main input, and is then checked as heights.
        """
        layer = InputLayer(self.engine, source or self.source, heights=source is None)
        (self._unchecked if layer.source is self.source else self._beside).append(layer)
        return layer

    @cached_property
    def metres_per_height(self) -> float:
        """The unit of the main input's heights. A guess at it is told once."""
        return metres_per_height(self.source, self.settings.z_unit)

    @property
    def metres_per_number(self) -> float:
        """What turns a difference in the main input's stored numbers into metres."""
        return abs(self.source.band.scale) * self.metres_per_height

    def check_input(self, on_zeros: OnZeros | None = None) -> None:
        """Call once the main input has been read. At the latest, delivering a result does.

        `on_zeros` takes over telling the user of heights of 0 along the edge.
        """
        while self._unchecked:
            layer = self._unchecked.pop()
            survey = layer.survey()
            doubts.check_values(self.source, survey)
            if not layer.of_heights:
                continue
            if self.settings.band is None:
                doubts.refuse_direction_codes(self.source, survey)
            if on_zeros:
                on_zeros(layer, survey)
            else:
                doubts.report_collar(self.source, survey)

    def deliver(self, name: str, layer: Layer, band: Band) -> None:
        """Write a layer to the output of that name, or keep it if there is none."""
        self.deliver_bands(name, [(layer, band)])

    def deliver_bands(self, name: str, bands: Sequence[tuple[Layer, Band]]) -> None:
        """Deliver several layers as the bands of one result. They agree in dtype and nodata.

        One band is finished before the next begins, so a task never holds two.
        """
        self.check_input()
        written, sources = name in self.outputs.by_name, []
        for number, (layer, band) in enumerate(bands, 1):
            if not written:
                layer = self.engine.store(f"keep {name}{f' {number}' * (number > 1)}", layer)
            band = replace(band, tags=band.tags | self._tags)
            sources.append(LayerSource(name, layer, self.georeference, band))
        if written:
            self.write(name, [(source.read, source.band) for source in sources])
            return
        self._results[name] = list(sources)
        for source in sources:
            source.keeps = self._workspace
            self.kept_bytes += source.size

    def write(self, name: str, bands: Sequence[tuple[Read, Band]]) -> None:
        """Write a GeoTIFF, unless an earlier attempt finished it. It has the first band's tags."""
        output, self._band_counts[name] = self.outputs.by_name[name], len(bands)
        if output.is_complete(self.fingerprint):
            return
        reads, (first, *others) = zip(*bands, strict=True)
        tags = {key: value for key, value in first.tags.items() if key not in (RUN_TAG, BANDS_TAG)}
        tags |= {BANDS_TAG: str(len(bands))} if others else {}
        tags |= {RUN_TAG: self.fingerprint} if self.fingerprint else {}
        described, settings = [replace(first, tags=tags), *others], self.settings
        layout = TiffLayout(self.georeference, described, settings.compress, bool(settings.cog))
        how = KINDS[kind_of(first)].reduction
        to_geotiff(self.engine, f"write {name}", reads, layout, output.staged, how)
        output.mark_complete(self.fingerprint)

    def add_stats(self, **entries: Any) -> None:
        """Add the job's own entries to `stats`. numpy's numbers and arrays become plain ones."""
        self.stats.update(json.loads(json.dumps(entries, default=lambda v: np.asarray(v).tolist())))

    def raster(self, name: str) -> Raster:
        """Return a result, once the job has ended."""
        if name in self._results:
            return with_bands(self._results[name], self.stats)
        path, count = str(self.outputs.by_name[name].path), self._band_counts.get(name, 1)
        return with_bands([FileSource(path, n + 1) for n in range(count)], self.stats)

    def _finish(self) -> None:
        while self._beside:
            layer = self._beside.pop()
            doubts.check_second_values(layer.source, layer.survey())
        if layers := {key: each.layer for key, each in self.outputs.by_name.items() if each.layer}:
            self.stats["layers"] = layers
        super()._finish()
