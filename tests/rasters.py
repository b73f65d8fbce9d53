"""Writing and reading small test files with plain rasterio."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import from_origin

SAMPLES = Path(__file__).parent.parent / "sample_dems"
UTM = {"crs": "EPSG:32633", "transform": from_origin(500000, 5000000, 10, 10)}
FLOW_FILES = ["accumulation.tif", "direction.tif", "filled.tif"]


def write(path, values, mask=None, scale=None, **profile):
    rows, cols = values.shape
    profile = {"driver": "GTiff", "dtype": values.dtype} | UTM | profile
    with rasterio.open(path, "w", height=rows, width=cols, count=1, **profile) as dataset:
        dataset.write(values, 1)
        if mask is not None:
            dataset.write_mask(~mask)
        if scale is not None:
            dataset.scales = [scale]
    return path


def read(path, masked=False):
    with rasterio.open(path) as dataset:
        return dataset.read(1, masked=masked)


def hills(rows, cols, seed=0):
    """Whole metres from 0 to about 100, with lakes and flats of many sizes."""
    row, col = np.mgrid[:rows, :cols]
    waves = 20 * np.sin(row / 23) * np.cos(col / 31) + 20 * np.sin((row + 2 * col) / 97)
    return np.round(50 + waves + np.random.default_rng(seed).normal(0, 0.4, (rows, cols)))


def everything_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def assert_same_flow(got, expected):
    for ours, theirs in zip(got, expected, strict=True):
        ours, theirs = (r.read(masked=True).astype(float).filled(np.nan) for r in (ours, theirs))
        np.testing.assert_array_equal(ours, theirs)
