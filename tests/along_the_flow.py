"""Random terrain on several kinds of grid, for the tests of losses, `upstream` and `flood`."""

from typing import NamedTuple

import numpy as np
import pyproj
from rasterio.transform import from_origin

from tests.terrains import TERRAINS

NAMES = ["noise_with_nodata", "invalid_blocks", "spiral", "corner_lakes_4", "one_row"]


class Site(NamedTuple):
    z: np.ndarray
    where: dict
    """The keywords that place it."""
    areas: np.ndarray
    """Of each cell, in square metres."""
    dx: np.ndarray
    """Of each row, in metres."""
    dy: np.ndarray
    rng: np.random.Generator


def sites(name):
    """Yield a terrain in UTM with oblong cells, and another far north in degrees."""
    rng = np.random.default_rng(len(name))
    z = TERRAINS[name](rng)
    where = {"crs": "EPSG:32633", "transform": from_origin(500000, 5000000, 30, 20)}
    rows = np.ones(len(z))
    yield Site(z.astype(np.float32), where, np.full(z.shape, 600.0), 30 * rows, 20 * rows, rng)

    z, step, geod = TERRAINS[name](rng), 0.01, pyproj.Geod(ellps="WGS84")
    north = 70 - step * np.arange(len(z))
    middle, zero = north - step / 2, np.zeros(len(z))
    areas = [
        abs(geod.polygon_area_perimeter([0, step, step, 0], [top, top, top - step, top - step])[0])
        for top in north
    ]
    dx, dy = (
        geod.inv(zero, middle, zero + step, middle)[2],
        geod.inv(zero, north, zero, north - step)[2],
    )
    where = {"crs": "EPSG:4326", "transform": from_origin(10, 70, step, step)}
    yield Site(z, where, np.broadcast_to(np.c_[areas], z.shape), dx, dy, rng)


def with_gaps(rng, values, share=0.2):
    return np.where(rng.random(values.shape) < share, np.nan, values)
