"""Catchments, snapping and paths as a textbook has them: every cell walks down by itself."""

import csv
import math
from typing import NamedTuple

import numpy as np
import pyogrio
import pyproj
import shapely
from affine import Affine

from tests import textbook
from tests.rasters import UTM, write

DEGREES = {"crs": "EPSG:4326", "transform": Affine(0.002, 0, 11, 0, -0.002, 61)}
FEET = {"crs": "EPSG:2263", "transform": Affine(30, 0, 10**6, 0, -20, 200000)}
PLACES = {"metres": UTM, "degrees": DEGREES, "feet": FEET, "south up": UTM}


class Spacing(NamedTuple):
    dx: list
    dy: list
    area: list


class Land:
    """A DEM in a file at one of the `PLACES`, with the way that each cell's water takes."""

    def __init__(self, z, place, folder):
        self.where, self.folder = PLACES[place], folder
        self.transform = self.where["transform"]
        if place == "south up":
            flipped = self.transform @ Affine(1, 0, 0, 0, -1, len(z))
            self.dem = write(folder / "dem.tif", z[::-1], transform=flipped)
        else:
            self.dem = write(folder / "dem.tif", z, **self.where)
        self.spacing = Spacing(*zip(*(self._row(row, place) for row in range(len(z))), strict=True))
        self.filled = textbook.fill(z)
        self.receivers = textbook.receivers(textbook.directions(self.filled, *self.spacing[:2]))
        self.cells = list(self.receivers)
        self.above = {cell: set() for cell in self.cells}
        for cell in self.cells:
            for below in self.path(cell):
                self.above[below].add(cell)

    def _row(self, row, place):
        if place != "degrees":
            unit = 1200 / 3937 if place == "feet" else 1
            dx, dy = self.transform.a * unit, -self.transform.e * unit
            return dx, dy, dx * dy
        (west, north), (east, south) = self.transform @ (0, row), self.transform @ (1, row + 1)
        geod, middle = pyproj.Geod(ellps="WGS84"), (north + south) / 2
        area = geod.polygon_area_perimeter([west, west, east, east], [north, south, south, north])
        dx, dy = geod.inv(west, middle, east, middle)[2], geod.inv(west, north, west, south)[2]
        return dx, dy, area[0]

    def xy(self, cell):
        return self.transform @ (cell[1] + 0.5, cell[0] + 0.5)

    def path(self, cell):
        cells = []
        while cell is not None:
            cells.append(cell)
            cell = self.receivers[cell]
        return cells

    def metres(self, cell, other):
        down, right = np.subtract(other, cell)
        return math.hypot(right * self.spacing.dx[cell[0]], down * self.spacing.dy[cell[0]])

    def km2(self, cells):
        return math.fsum(self.spacing.area[row] for row, _ in cells) / 1e6

    def shape(self, cells):
        """The cells as one geometry, in columns and rows."""
        return shapely.union_all([shapely.box(col, row, col + 1, row + 1) for row, col in cells])

    def in_cells(self, geometry):
        """A geometry on the map, in columns and rows."""
        back = ~self.transform
        return shapely.transform(geometry, lambda xy: np.column_stack(back @ tuple(xy.T)).round(4))

    def touches_edge(self, cells):
        return any(textbook.is_outlet(cell, self.receivers) for cell in cells)

    def catchments(self, outlets, whole):
        """For {number: its cells}, each one's cells: all that drain through it, or to it first."""
        if whole:
            return {n: set().union(*map(self.above.get, cells)) for n, cells in outlets.items()}
        found = {number: set() for number in outlets}
        for cell in self.cells:
            found.get(first_outlet(self.path(cell), outlets), set()).add(cell)
        return found

    def snapped(self, cell, metres, least, known=None):
        """Where an outlet goes: by its `known` km2, or to a stream of `least` cells."""

        def rank(other):
            area = round(self.km2(self.above[other]), 12)
            misfit = round(max(area / known, known / area), 7) if known else 0
            size = area if known else len(self.above[other])
            return misfit, round(self.metres(cell, other), 6), -size, other

        near = [other for other in self.cells if self.metres(cell, other) <= metres + 1e-6]
        streams = [other for other in near if known or len(self.above[other]) >= least]
        return min(streams, key=rank, default=cell)

    def table(self, cells, name="gauges.csv", **columns):
        """Write the cells' centres and some columns as a CSV file."""
        rows = zip(*zip(*map(self.xy, cells), strict=True), *columns.values(), strict=True)
        with open(self.folder / name, "w", newline="") as file:
            csv.writer(file).writerows([("x", "y", *columns), *rows])
        return self.folder / name


def first_outlet(path, outlets):
    """The first of {number: its cells} that has a cell of the path, or 0."""
    return next((n for cell in path for n, cells in outlets.items() if cell in cells), 0)


def rows_of(path):
    """A vector file or a table as a dict for each row, with any geometry as "shape"."""
    if str(path).endswith(".csv"):
        with open(path, newline="") as file:
            return [{k: _value(text) for k, text in row.items()} for row in csv.DictReader(file)]
    about, _, shapes, columns = pyogrio.raw.read(path)
    names, columns = ["shape", *about["fields"]], [shapely.from_wkb(shapes), *columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _value(text):
    try:
        return (
            {"True": True, "False": False, "": math.nan}[text]
            if text in "TrueFalse"
            else float(text)
        )
    except (KeyError, ValueError):
        return text
