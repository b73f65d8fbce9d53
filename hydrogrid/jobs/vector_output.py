"""Results that are features, not cells."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, DTypeLike

from hydrogrid.errors import InputError, OptionError
from hydrogrid.jobs.job import Job
from hydrogrid.options import PathLike
from hydrogrid.vector.access import LAYER, gdal_path, vector_library
from hydrogrid.vector.writing.vector_writer import (
    SUFFIXES,
    VectorWriter,
    check_vector_output,
    is_vector_output,
)

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_RASTER_SUFFIXES = ("", ".tif", ".tiff", ".gtiff", ".geotiff")

Batch = tuple[Any, Mapping[str, ArrayLike]]
"""Some features: their geometries, or None for a table, and their columns by name."""


@dataclass(frozen=True)
class Vector:
    """A vector file or table that a job wrote. It serves as a path.

    Attributes
    ----------
    path : str
        The file.
    stats : dict
        The time, memory and I/O of the run.
    layer : str or None
        The name of its layer, if the file is a GeoPackage.
    """

    path: str
    stats: dict[str, Any] = field(repr=False)
    layer: str | None = None

    @property
    def source(self) -> str:
        """The path with the layer, as hydrogrid and QGIS read it: "study.gpkg|layername=lakes"."""
        return self.path if self.layer is None else f"{self.path}{LAYER}{self.layer}"

    def to_geopandas(self) -> "GeoDataFrame":
        """Read the features.

        Returns
        -------
        geopandas.GeoDataFrame
            With their columns and CRS. A .csv has no geometries, and gives a pandas DataFrame.
        """
        try:
            import geopandas  # noqa: F401
        except ImportError:
            raise OptionError(
                "to_geopandas needs geopandas, which is not installed. "
                "Install hydrogrid's extra `geopandas`, or: pip install geopandas"
            ) from None
        if not os.path.exists(self.path):
            raise InputError(f"{self.path} has been moved or removed since it was written.")
        table = {"AUTODETECT_TYPE": "YES"} if self.path.lower().endswith(".csv") else {}
        with gdal_path(self.path) as opened:
            return vector_library("pyogrio").read_dataframe(opened, layer=self.layer, **table)

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def wants_vector(output: PathLike | None) -> bool:
    """Return whether an output's extension asks for features rather than a raster.

    Call it before the job: it loads libraries that count in the budget.
    """
    if output is not None and is_vector_output(output):
        check_vector_output(output)
        return True
    if output is not None and Path(output).suffix.lower() not in _RASTER_SUFFIXES:
        raise OptionError(
            f"{output} names no format that hydrogrid writes. End it in .tif for a raster, or in "
            f"one of {', '.join(SUFFIXES)} for features."
        )
    return False


def write_features(
    job: Job,
    name: str,
    geometry_type: str,
    columns: Mapping[str, DTypeLike],
    batches: Iterable[Batch],
) -> Vector:
    """Write features to the output of that name, and return the file.

    If an earlier attempt finished it, `batches` is not read. The result's `stats` are filled in
    when the job ends.
    """
    job.check_input()
    output = job.outputs.by_name[name]
    if not output.is_complete(job.fingerprint):
        with VectorWriter(
            output.staged,
            output.layer or job.settings.layer or name,
            job.georeference,
            geometry_type,
            columns,
            name=output.name,
            marks=output.marks(job.fingerprint),
            threaded=job.engine.plan.workers > 1,
        ) as writer:
            for geometries, values in batches:
                writer.write(geometries, values)
        output.mark_complete(job.fingerprint)
    return Vector(str(output.path), job.stats, output.layer)
