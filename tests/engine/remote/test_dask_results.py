"""On Dask workers, several bands, overviews and lazy rasters are those of a local run."""

# ruff: noqa: F401, F811 (the fixtures are those of the neighbouring module)

from numpy.testing import assert_array_equal

import hydrogrid
from tests.engine.remote.test_dask import cluster, on_dask
from tests.jobs.test_bands import multiples
from tests.rasters import hills, write


def test_bands_of_a_calculation_with_overviews(on_dask, tmp_path):
    heights = hills(40, 1100)
    dem = hydrogrid.Raster(write(tmp_path / "dem.tif", heights))
    kept = hydrogrid.fill(dem)
    lazy = ((kept - dem + hydrogrid.Raster(heights)) * (dem > 30))[3:, ::-1]
    here = multiples(lazy, tmp_path / "here.tif", cog=True)
    multiples(lazy, tmp_path / "there.tif", cog=True, **on_dask)
    assert (tmp_path / "there.tif").read_bytes() == (tmp_path / "here.tif").read_bytes()
    assert_array_equal(multiples(lazy, **on_dask), here)
