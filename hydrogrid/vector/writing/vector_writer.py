"""Write features in batches, as a vector file or a CSV table, in bounded memory.

Appending to GeoJSON or FlatGeobuf makes GDAL read or rewrite the whole file. So batches collect in
a GeoPackage, which is streamed into the wanted format once. All of it happens in a hidden folder
beside the output, and only a complete file is moved out of there.
"""

import csv
import errno
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hydrogrid.arrays import Array
from hydrogrid.errors import OptionError, OutputError
from hydrogrid.notices import notice
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.access import gdal_path, vector_library
from hydrogrid.vector.attributes import distinct_names
from hydrogrid.vector.writing.disk_room import FULL, lack_of_room, no_room
from hydrogrid.vector.writing.layer_names import split_layer
from hydrogrid.vector.writing.whole_vectors import is_whole

if TYPE_CHECKING:
    from hydrogrid.vector.geopackage.new_file import NewFile

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}
SUFFIXES = (*DRIVERS, ".csv")
LAYER_OPTIONS = {
    ".shp": {"ENCODING": "UTF-8"},
    ".fgb": {"SPATIAL_INDEX": "NO"},  # an index is built in memory, and reorders the features
}
SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")}
SHAPEFILE_NAME_BYTES = 10

_SLACK_BYTES = 2**22  # more than SQLite keeps in its cache, and may write at once
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")


def is_vector_output(path: str | os.PathLike[str]) -> bool:
    return Path(split_layer(path)[0]).suffix.lower() in SUFFIXES


def check_vector_output(path: str | os.PathLike[str]) -> None:
    """Refuse an unknown extension or a missing library, so that a job can before it starts.

    A GeoPackage in which a kill cut a transaction off is made readable again: it may be an input.
    """
    path = split_layer(path)[0]
    if not is_vector_output(path):
        raise OptionError(f"{path} names no vector format. End it in one of {', '.join(SUFFIXES)}.")
    if Path(path).suffix.lower() not in (".gpkg", ".csv"):
        vector_library("pyogrio")
    if Path(path).suffix.lower() == ".gpkg" and os.path.exists(f"{os.path.realpath(path)}-journal"):
        from hydrogrid.vector.geopackage.database import recover

        recover(Path(path))


class VectorWriter:
    """A context manager. The file appears, or replaces one, when the block ends without an error.

    `geometry_type` is "Point", "LineString", "Polygon" or a "Multi" one of those, to which single
    geometries are promoted. `columns` gives each attribute's dtype, with `str` or `object` for
    text. Geometries are in the CRS of `grid`. A .csv holds only the attributes. `name` is what
    messages call the file, for a `path` that is only where it is staged. `marks` become the
    metadata of a GeoPackage's layer. A `threaded` writer may use a second thread.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        layer: str,
        grid: Georeference,
        geometry_type: str,
        columns: Mapping[str, DTypeLike],
        *,
        name: str | None = None,
        marks: Mapping[str, str] | None = None,
        threaded: bool = False,
    ) -> None:
        check_vector_output(path)
        self.path, self.count = Path(path), 0
        self._name = name or os.fspath(path)
        self._suffix = self.path.suffix.lower()
        self._dtypes = {name: _stored_dtype(np.dtype(dtype)) for name, dtype in columns.items()}
        self._names = distinct_names(
            columns, SHAPEFILE_NAME_BYTES if self._suffix == ".shp" else None
        )
        self._crs = grid.horizontal_crs
        self._layer, self._geometry_type = layer, geometry_type
        self._marks, self._threaded = dict(marks or {}), threaded
        self._folder = self.path.parent / ".hydrogrid-"
        self._batches: NewFile | None = None

    def __enter__(self) -> Self:
        with self._plain_errors():
            self._folder = Path(tempfile.mkdtemp(prefix=self._folder.name, dir=self.path.parent))
        self._staged = self._folder / ("batches.csv" if self._suffix == ".csv" else "batches.gpkg")
        try:
            with self._plain_errors():
                self._start()
        except BaseException:
            self._clear()
            raise
        return self

    def write(self, geometries: Any, columns: Mapping[str, ArrayLike]) -> None:
        """Append features. Missing values are None, NaN or masked.

        `geometries` are `Ragged`, or shapely's. A .csv ignores them.
        """
        values = [_as_column(columns[name], dtype) for name, dtype in self._dtypes.items()]
        with self._plain_errors():
            if self._batches is None:
                self._append_rows(zip(*map(_as_fields, values), strict=True))
            elif len(geometries):
                self._batches.append(geometries, values)
        self.count += len(values[0] if values else geometries)

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                with self._plain_errors():
                    self._publish(self._finish())
        finally:
            self._clear()

    def _clear(self) -> None:
        if self._batches is not None:
            self._batches.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _start(self) -> None:
        if self._suffix == ".csv":
            self._append_rows([map(_as_field, self._names)])
        else:
            from hydrogrid.vector.geopackage.new_file import NewFile  # flow needs no SQLite

            final = self._suffix == ".gpkg"
            layer = self._layer if final else "batches"
            self._batches = NewFile(self._staged, layer, self._geometry_type, self._threaded)
            columns = dict(zip(self._names, self._dtypes.values(), strict=True))
            self._batches.start(columns, self._crs, indexed=final)
        renamed = [
            pair for pair in zip(self._dtypes, self._names, strict=True) if len(set(pair)) > 1
        ]
        if renamed:
            changes = ", ".join(f"{old} is called {new}" for old, new in renamed)
            notice(f"In {self._name}, {changes}.")
        if self._suffix == ".geojson" and self._crs and not self._crs_code():
            notice(f"{self._name} cannot record the CRS {self._crs.name}. A .gpkg can.")

    def _crs_code(self) -> str | None:
        authority = self._crs.to_authority(min_confidence=90) if self._crs else None
        return ":".join(authority) if authority else None

    def _description(self, suffix: str) -> dict[str, Any]:
        crs = self._crs and self._crs.to_wkt()
        return {
            "driver": DRIVERS[suffix],
            "geometry_type": self._geometry_type,
            "crs": (suffix == ".geojson" and self._crs_code()) or crs,
        }

    def _append_rows(self, rows: Any) -> None:
        with self._staged.open("a", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)

    def _finish(self) -> Path:
        if self._batches is None:
            return self._staged
        self._batches.finish(self._marks)
        self._batches.close()
        if self._suffix == ".gpkg":
            return self._staged
        pyogrio, finished = vector_library("pyogrio"), self._folder / f"finished{self._suffix}"
        with (
            gdal_path(self._staged) as source,
            gdal_path(finished) as target,
            pyogrio.open_arrow(source, batch_size=256, use_pyarrow=False) as (about, stream),
        ):
            pyogrio.write_arrow(
                stream,
                target,
                layer=self._layer,
                geometry_name=about["geometry_name"],
                layer_options=LAYER_OPTIONS.get(self._suffix),
                **self._description(self._suffix),
            )
        if not is_whole(finished, self.count):
            raise RuntimeError("GDAL left the file short")
        return finished

    def _publish(self, finished: Path) -> None:
        """Move the finished files into place.

        The named file goes first and comes last, so it never sits beside another's sidecars.
        """
        sidecars = SIDECARS.get(self._suffix, ())
        if sidecars:
            self.path.unlink(missing_ok=True)
        for suffix in sidecars:
            self.path.with_suffix(suffix).unlink(missing_ok=True)
            if finished.with_suffix(suffix).exists():
                finished.with_suffix(suffix).replace(self.path.with_suffix(suffix))
        finished.replace(self.path)

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        from sqlite3 import Error as DatabaseError

        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", RuntimeWarning)  # how pyogrio passes on GDAL's
                warnings.filterwarnings("ignore", message="'crs' was not provided")
                yield
        except (OSError, RuntimeError, DatabaseError) as error:
            cause = str(getattr(error, "strerror", None) or error).strip().rstrip(".")
            if number := self._lack_of_room(error, cause):
                raise no_room(self._name, number) from None
            raise OutputError(f"Cannot write {self._name}: {cause}.") from None
        for_users = [each for each in caught if not issubclass(each.category, _FOR_PROGRAMMERS)]
        for message in dict.fromkeys(str(warning.message) for warning in for_users):
            notice(f"{self._name}: {message}")

    def _lack_of_room(self, error: Exception, cause: str) -> int | None:
        """Return the system's error number, if a full disk or a size limit is behind an error."""
        if isinstance(error, OSError) and error.errno:
            return error.errno if error.errno in FULL else None
        if re.search("No space left|disk is full", cause):
            return errno.ENOSPC
        with suppress(OSError):
            size = max((path.stat().st_size for path in self._folder.iterdir()), default=0)
            return lack_of_room(self._folder, size, _SLACK_BYTES)
        return None


def _stored_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return a dtype for such values that every vector format holds."""
    return np.dtype({"b": "?", "i": "i8", "u": "i8", "f": "f8"}.get(dtype.kind, "O"))


def _as_column(values: ArrayLike, dtype: np.dtype[Any]) -> Array:
    """Return values in a dtype of `_stored_dtype`, masked if any is missing."""
    plain = type(values) is np.ndarray and values.dtype.kind in "biuf" and dtype.kind != "O"
    if plain and not np.isnan(values).any():
        return np.asarray(values, dtype)
    column: Any = np.ma.array(values, dtype=object if isinstance(values, list | tuple) else None)
    cells, missing = column.data, np.ma.getmaskarray(column)
    if cells.dtype.kind in "Of":
        missing = missing | np.equal(cells, np.array(None)) | (cells != cells)
    if dtype.kind == "O":
        return np.ma.array([str(cell) for cell in cells], object, mask=missing)
    return np.ma.array(np.where(missing, 0, cells).astype(dtype), mask=missing)


def _as_fields(column: Array) -> Any:
    return map(_as_field, column.tolist()) if column.dtype.kind == "O" else column.tolist()


def _as_field(value: Any) -> Any:
    """Return a value for a CSV, with an apostrophe if a spreadsheet would run it as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
