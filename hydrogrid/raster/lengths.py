"""True ground lengths and areas of cells, row by row.

On latitude and longitude and on Web Mercator they are measured on the ellipsoid. Other projections
are taken at their word.
"""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster.georeference import Georeference

if TYPE_CHECKING:
    import pyproj

_WEB_MERCATOR = ("Popular Visualisation Pseudo Mercator", "Mercator (1SP) (Spherical)")
_FARTHEST = 1e30  # far enough below the floats' limit that no length or area overflows
_AT_THE_POLE = 1e-9  # metres: a row centred on a pole has no width, and slopes divide by it
_GAUSS_NODES = -0.8611363115940526, -0.33998104358485626, 0.33998104358485626, 0.8611363115940526
_GAUSS_WEIGHTS = 0.34785484513745357, 0.6521451548625464, 0.6521451548625464, 0.34785484513745357


class Spacing(NamedTuple):
    """Metres and square metres, one value for each row."""

    dx: Array
    dy: Array
    diagonal: Array
    area: Array


class Lengths:
    """The metres and square metres of a raster's cells, worked out as rows are asked for."""

    def __init__(self, georeference: Georeference) -> None:
        self.georeference, self._checked = georeference, False
        self.rows = lru_cache(maxsize=64)(self._rows)
        """`rows(first, count)` is the `Spacing` of those rows, counted from the north."""

    def __reduce__(self) -> tuple[type, tuple[Georeference]]:
        return Lengths, (self.georeference,)

    @cached_property
    def on_ellipsoid(self) -> bool:
        """Whether rows differ in size, as on latitude and longitude and on Web Mercator."""
        if self.georeference.is_plainly_in_metres:
            return False
        crs = self.georeference.horizontal_crs
        if crs is None or not crs.is_projected:
            return crs is not None and crs.is_geographic
        operation = crs.coordinate_operation
        return bool(operation and operation.method_name in _WEB_MERCATOR) or (
            "+nadgrids=@null" in (proj := self.georeference.crs.to_proj4()) and "=merc " in proj  # type: ignore[union-attr]
        )

    @cached_property
    def metres_per_unit(self) -> float:
        """The length of the unit of a CRS that is not geographic. Without a CRS it is 1."""
        crs = None if self.georeference.is_plainly_in_metres else self.georeference.horizontal_crs
        return crs.axis_info[0].unit_conversion_factor if crs and crs.axis_info else 1.0

    def check(self, name: str) -> None:
        """Tell the user where lengths may not be what they expect, unless that was done."""
        if self._checked:
            return
        self._checked = True
        crs, (west, south, east, north) = self.georeference.horizontal_crs, self.georeference.bounds
        cell = math.sqrt(abs(self.georeference.transform.determinant))
        if not 0 < cell < math.inf:
            raise InputError(f"{name} has cells of no size. Repair its geotransform.")
        if not all(abs(edge) < _FARTHEST for edge in (west, south, east, north)):
            raise InputError(f"{name} has coordinates beyond any map. Repair its geotransform.")
        if crs and not self._can_measure(crs):
            raise InputError(f"The CRS of {name} makes no sense. Give the right one with --crs.")
        t = self.georeference.transform
        if abs(t.a * t.b + t.d * t.e) > 0.02 * math.hypot(t.a, t.d) * math.hypot(t.b, t.e):
            notice(
                f"The grid of {name} is sheared, but its cells are taken for rectangles, which "
                "affects slopes and lengths. Warp it to an upright grid for true ones."
            )
        if crs is None:
            if cell < 0.5 and west >= -181 and east <= 361 and south >= -91 and north <= 91:
                notice(
                    f"{name} has no CRS, so one unit is taken for a metre, but its coordinates "
                    "look like degrees. If they are, give --crs EPSG:4326."
                )
            else:
                notice(f"{name} has no CRS, so one unit is taken for a metre. --crs sets one.")
        elif crs.is_geographic:
            pole = math.pi / 2 / crs.axis_info[0].unit_conversion_factor
            if max(-south, north) > pole + max(cell, abs(self.georeference.transform.e)):
                raise InputError(
                    f"{name} has a geographic CRS, but its y runs from {south:.10g} to "
                    f"{north:.10g}, which is no latitude. Give the right CRS with --crs."
                )
        elif not crs.is_projected:
            notice(
                f"The CRS of {name}, {crs.name!r}, is a local one or could not be looked up, so "
                f"one unit is taken for {self.metres_per_unit:.10g} m. --crs sets another."
            )
        elif not self.on_ellipsoid and (error := self._scale_error(crs)) > 0.01:
            notice(
                f"The projection of {name} is off by up to {error:.1%} from ground lengths, which "
                "affects slopes and areas. Reproject it to a local CRS for true ones."
            )

    def _can_measure(self, crs: "pyproj.CRS") -> bool:
        """Return whether a CRS's unit and ellipsoid have a size, and its projection is usable."""
        import pyproj

        sizes = [self.metres_per_unit]
        if ellipsoid := crs.ellipsoid:
            sizes += [ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre]
        if not all(1 / _FARTHEST < size < _FARTHEST for size in sizes):
            return False
        try:
            return not self.on_ellipsoid or bool(self._to_geodetic)
        except pyproj.exceptions.ProjError:
            return False

    def _scale_error(self, crs: "pyproj.CRS") -> float:
        import pyproj

        height, width = self.georeference.shape
        rows, cols = (at.ravel() for at in np.mgrid[0:height:3j, 0:width:3j])  # type: ignore[misc]
        try:
            across, down = self._measure(rows, cols)
        except pyproj.exceptions.ProjError:
            return 0.0
        nominal = self._rows(0, 1)
        with np.errstate(all="ignore"):  # beyond the projection's reach, steps have no length
            errors = np.abs(np.concatenate([nominal.dx / across, nominal.dy / down]) - 1)
        return float(errors[np.isfinite(errors)].max(initial=0))

    def _rows(self, first: int, count: int) -> Spacing:
        t = self.georeference.north_up
        if self.on_ellipsoid:
            rows = np.arange(first, first + count) + 0.5
            cols = np.full(count, self.georeference.shape[1] / 2 if t.d else 0.0)
            dx, dy = self._measure(rows, cols)
            dx, dy = np.maximum(dx, _AT_THE_POLE), np.maximum(dy, _AT_THE_POLE)
            area = dx * dy if self.georeference.rotated else self._areas(rows)
        else:
            dx = np.full(count, math.hypot(t.a, t.d) * self.metres_per_unit)
            dy = np.full(count, math.hypot(t.b, t.e) * self.metres_per_unit)
            area = np.full(count, abs(t.a * t.e - t.b * t.d) * self.metres_per_unit**2)
        return Spacing(dx, dy, np.hypot(dx, dy), area)

    def _measure(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Return geodesic lengths of one step along the row, and one across it."""
        inverse = self._ellipsoid.inv
        dx = inverse(*self._degrees(rows, cols), *self._degrees(rows, cols + 1))[2]
        dy = inverse(*self._degrees(rows - 0.5, cols), *self._degrees(rows + 0.5, cols))[2]
        return np.asarray(dx), np.asarray(dy)

    def _areas(self, rows: Array) -> Array:
        """Return the area between two parallels and two meridians, by Gauss quadrature: the closed
        form subtracts nearly equal numbers, and loses half its digits on lidar cells."""
        west, top = np.radians(self._degrees(rows - 0.5, 0 * rows))
        east, bottom = np.radians(self._degrees(rows + 0.5, 0 * rows + 1))
        ellipsoid, half, mean = self._ellipsoid, (top - bottom) / 2, np.zeros(len(rows))
        for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True):
            latitude = bottom + half * (1 + node)
            mean += weight * np.cos(latitude) / (1 - ellipsoid.es * np.sin(latitude) ** 2) ** 2
        return np.asarray(ellipsoid.b**2 * ((east - west) % math.tau) * np.abs(half) * mean)

    def _degrees(self, rows: Array, cols: Array) -> tuple[list[float], list[float]]:
        """Return longitudes and latitudes, as lists: pyproj takes an array of one for a scalar."""
        t, (geodetic, transformer) = self.georeference.north_up, self._to_geodetic
        x, y = t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f
        if transformer:
            x, y = map(np.array, transformer.transform(x.tolist(), y.tolist()))
        unit = geodetic.axis_info[0].unit_conversion_factor / math.radians(1)
        unit = 1.0 if math.isclose(unit, 1) else unit
        return (x * unit).tolist(), np.clip(y * unit, -90, 90).tolist()

    @cached_property
    def _to_geodetic(self) -> "tuple[pyproj.CRS, pyproj.Transformer | None]":
        import pyproj

        crs = self.georeference.horizontal_crs
        assert crs and crs.geodetic_crs
        if crs.is_geographic:
            return crs, None
        return crs.geodetic_crs, pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)

    @cached_property
    def _ellipsoid(self) -> "pyproj.Geod":
        import pyproj

        return self._to_geodetic[0].get_geod() or pyproj.Geod(ellps="WGS84")
