"""Where a raster lies.

Files may store rows south to north, or columns east to west. Everything above the raster layer
counts from the north-west, and this module translates.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from affine import Affine
from rasterio.crs import CRS

from hydrogrid.arrays import Array
from hydrogrid.raster.gdal.settings import use_own_proj_data
from hydrogrid.store.grid import Box

if TYPE_CHECKING:
    import pyproj

use_own_proj_data()  # before any CRS is made, also by a Dask worker that unpickles one

UNPLACED = Affine.identity()
"""The transform that GDAL reports for a plain image. Its first row counts as north."""
_MAY_BE_WEB_MERCATOR = re.compile(r"(?<!transverse.)merc", re.IGNORECASE)


@dataclass(frozen=True)
class Georeference:
    """A raster's size, and the transform and CRS that put it on the map."""

    shape: tuple[int, int]
    transform: Affine
    """As the file has it, in the file's order of rows and columns."""
    crs: CRS | None

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def placed(self) -> bool:
        return self.transform != UNPLACED or self.crs is not None

    @property
    def rotated(self) -> bool:
        return bool(self.transform.b or self.transform.d)

    @property
    def south_up(self) -> bool:
        return self.transform.e > 0 and not self.rotated and self.placed

    @property
    def east_first(self) -> bool:
        return self.transform.a < 0 and not self.rotated

    @cached_property
    def north_up(self) -> Affine:
        """The transform from (col, row), counted from the north-west, to map coordinates."""
        a, b, c, d, e, f = self.transform[:6]
        if self.south_up:
            e, f = -e, f + e * self.shape[0]
        if self.east_first:
            a, c = -a, c + a * self.shape[1]
        return Affine(a, b, c, d, e, f)

    @cached_property
    def is_plainly_in_metres(self) -> bool:
        """Whether the CRS is projected, in metres, and surely not Web Mercator.

        Many jobs need to know no more of `horizontal_crs`, and so never import pyproj.
        """
        crs = self.crs
        if not (crs and crs.is_projected) or _MAY_BE_WEB_MERCATOR.search(crs.wkt):
            return False
        return bool(crs.linear_units_factor[1] == 1)

    @cached_property
    def horizontal_crs(self) -> "pyproj.CRS | None":
        """The CRS without its vertical part or datum shift."""
        if self.crs is None:
            return None
        import pyproj  # a tenth of a command's start

        crs = pyproj.CRS(self.crs.to_wkt(version="WKT2_2019"))
        while crs.is_compound or crs.is_bound:
            crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs or crs
        return crs

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least x, least y, greatest x and greatest y."""
        corners = [self.xy(row, col) for row in (0, self.shape[0]) for col in (0, self.shape[1])]
        xs, ys = zip(*corners, strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def xy(self, row: Any, col: Any) -> tuple[Any, Any]:
        """Return the map coordinates of a position from the north-west. Add 0.5 for a centre."""
        a, b, c, d, e, f = self.north_up[:6]
        return a * col + b * row + c, d * col + e * row + f

    def place(self, row: int, col: int) -> str:
        """Return the words that lead a user to a cell, which is counted from the north-west."""
        if not self.placed:
            return f"row {row}, column {col}"
        x, y = self.xy(row + 0.5, col + 0.5)
        return f"row {row}, column {col} (x {x:.10g}, y {y:.10g})"

    def flip_box(self, box: Box) -> Box:
        """Return a box in north-west order if it was in the file's order, and the reverse."""
        row = self.shape[0] - box.row - box.height if self.south_up else box.row
        col = self.shape[1] - box.col - box.width if self.east_first else box.col
        return Box(row, col, box.height, box.width)

    def flip(self, cells: Array) -> Array:
        """Return cells in north-west order if they were in the file's order, and the reverse."""
        if self.south_up:
            cells = cells[::-1]
        return cells[:, ::-1] if self.east_first else cells

    def same_grid(self, other: "Georeference") -> bool:
        """Return whether the cells coincide to a thousandth of a cell.

        A missing CRS matches any.
        """
        if self.shape != other.shape:
            return False
        mine, theirs = self.horizontal_crs, other.horizontal_crs
        if mine and theirs and not mine.equals(theirs, ignore_axis_order=True):
            return False
        tolerance = 1e-3 * math.sqrt(abs(self.transform.determinant))
        corners = [(0, 0), (self.shape[0], 0), (0, self.shape[1])]
        return all(math.dist(self.xy(*at), other.xy(*at)) <= tolerance for at in corners)

    def __str__(self) -> str:
        t, (west, north) = self.north_up, self.xy(0, 0)
        crs = self.horizontal_crs.name if self.horizontal_crs else "no CRS"
        return (
            f"{self.shape[0]} rows x {self.shape[1]} columns of "
            f"{math.hypot(t.a, t.d):.10g} x {math.hypot(t.b, t.e):.10g} "
            f"from {west:.10g}, {north:.10g}, {crs}"
        )
