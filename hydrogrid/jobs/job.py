"""What every job on a raster does around its algorithm: open inputs, and deliver results."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.export import Read, to_geotiff
from hydrogrid.engine.ingest import InputLayer
from hydrogrid.engine.outputs import RUN_TAG
from hydrogrid.engine.run import Input, Run
from hydrogrid.errors import InputError, OptionError
from hydrogrid.jobs.result import Raster
from hydrogrid.notices import notice
from hydrogrid.options import PathLike, Settings
from hydrogrid.raster.file_source import FileSource
from hydrogrid.raster.geotiff import TiffLayout
from hydrogrid.raster.layer_source import LayerSource
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.resampling import Keep, ResampledSource
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.validity import no_valid_cell
from hydrogrid.store.layer import Layer
from hydrogrid.version import __version__

_BEST_COMPRESSION = 50  # for the least room that a compressed output is likely to take


def open_main(raster: RasterLike, settings: Settings) -> Source:
    """The job's first input, to which `band`, `transform`, `crs` and `nodata` apply."""
    return open_source(raster, settings.band, settings.transform, settings.crs, settings.nodata)


def open_beside(
    main: Source, raster: RasterLike, role: str, resample: bool = False, keep: Keep = "sum"
) -> Source:
    """Another input, on the main one's grid. A plain array only needs the same shape.

    One on another grid is an error, unless `resample` allows moving it over in a way that keeps
    the "sum" of weights, or all "marks" of sources or sinks.
    """
    source = open_source(raster)
    ours, theirs = main.georeference, source.georeference
    if theirs.shape == ours.shape and not theirs.placed:
        source.georeference = ours
    elif not ours.same_grid(theirs):
        if resample and ours.placed and theirs.placed:
            return ResampledSource(source, main, keep)
        fix = "Give --resample" if ours.placed and theirs.placed else "Georeference both"
        raise InputError(
            f"The {role} are on another grid: {source.name} has {theirs}; "
            f"{main.name} has {ours}. {fix}, or put them on one grid."
        )
    return source


def geotiff_path(output: PathLike | None) -> PathLike | None:
    """Refuses a name that promises another format."""
    others: tuple[str, ...] = (
        ".asc",
        ".csv",
        ".fgb",
        ".geojson",
        ".gpkg",
        ".img",
        ".nc",
        ".png",
        ".shp",
        ".vrt",
    )
    others += (".jpeg", ".jpg", ".json", ".kml", ".pdf", ".svg")
    if output is not None and Path(output).suffix.lower() in others:
        raise OptionError(f"{output} would be written as a GeoTIFF. Give a name that ends in .tif.")
    return output


class Job(Run):
    """A run on the grid of `source`. Inside, `deliver` each result; afterwards, get its `raster`.

    `outputs` maps each result's name to its path, or to None for one that needs no file.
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
        if not any(outputs.values()):
            needs = replace(needs, layers=needs.layers + output_cell)
        size = source.georeference.cells * output_cell
        where = source.georeference
        super().__init__(
            where.shape,
            needs,
            settings,
            [source, *filter(None, others)],
            outputs,
            self._tags
            | {"compress": settings.compress, "grid": (where.transform[:6], str(where.crs))},
            size if settings.compress == "none" else size // _BEST_COMPRESSION,
        )
        self._unchecked: list[tuple[InputLayer, bool]] = []
        self._beside: list[InputLayer] = []
        self._results: dict[str, Source] = {}

    def floats(self, source: Source | None = None) -> InputLayer:
        """An input's stored numbers, NaN where invalid. By default the main input's, as heights."""
        layer = InputLayer(self.engine, source or self.source)
        if layer.source is self.source:
            self._unchecked.append((layer, source is None))
        else:
            self._beside.append(layer)
        return layer

    def check_input(self) -> None:
        """Call once the main input has been read. At the latest, delivering a result does."""
        while self._unchecked:
            layer, heights = self._unchecked.pop()
            survey, name = layer.survey(), self.source.name
            if survey.lowest == math.inf and survey.cells == self.georeference.cells:
                raise no_valid_cell(name)
            if value := survey.untagged:
                notice(f"{_taken_for_real(name, value)} give --nodata {value:g}.")
            if heights and survey.collared:
                notice(
                    f"{name} has a collar of zeros along its edge, which are taken for real "
                    "heights. If they mean no data, give --nodata 0."
                )

    def deliver(self, name: str, layer: Layer, band: Band) -> None:
        """Write a layer to the output of that name, or keep it if there is none."""
        self.check_input()
        band = replace(band, tags=band.tags | self._tags)
        if name in self.outputs.by_name:
            self.write(name, LayerSource(name, layer, self.georeference, band).read, band)
        else:
            stored = self.engine.store(f"keep {name}", layer)
            self._results[name] = LayerSource(name, stored, self.georeference, band)
            self._results[name].keeps = self._workspace
            self.kept_bytes += self._results[name].size

    def write(self, name: str, read: Read, band: Band) -> None:
        """Write a GeoTIFF, unless an earlier attempt finished it."""
        output = self.outputs.by_name[name]
        if not output.is_complete(self.fingerprint):
            tags = {key: value for key, value in band.tags.items() if key != RUN_TAG}
            tags |= {RUN_TAG: self.fingerprint} if self.fingerprint else {}
            layout = TiffLayout(self.georeference, replace(band, tags=tags), self.settings.compress)
            to_geotiff(self.engine, f"write {name}", read, layout, output.staged)
            output.mark_complete(self.fingerprint)

    def raster(self, name: str) -> Raster:
        """A result, once the job has ended."""
        if name in self._results:
            return Raster(self._results[name], stats=self.stats)
        return Raster(FileSource(str(self.outputs.by_name[name].path)), stats=self.stats)

    def _finish(self) -> None:
        while self._beside:
            layer = self._beside.pop()
            if value := layer.survey().untagged:
                notice(f"{_taken_for_real(layer.source.name, value)} set its nodata tag to that.")
        super()._finish()


def _taken_for_real(name: str, value: float) -> str:
    return f"{name} holds {value:g}, which is taken for a real value. If it means no data,"
