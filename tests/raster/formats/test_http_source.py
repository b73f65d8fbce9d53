"""Rasters over HTTP, from a server of our own that answers range requests."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import rasterio.shutil

import hydrogrid
from hydrogrid.errors import FetchError
from tests import http_server
from tests.rasters import FLOW_FILES, assert_same_flow, everything_in, hills, write


@pytest.fixture
def site(tmp_path, monkeypatch):
    """In a process of its own: rasterio may hold the GIL while it waits for an answer."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    command = [sys.executable, "-P", http_server.__file__, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}/"
        finally:
            server.kill()


@pytest.mark.parametrize("tiled", [True, False])
def test_a_url_stands_in_for_a_file(tiled, site, tmp_path):
    dem = write(tmp_path / "dem.tif", hills(600, 700).astype("f4"), tiled=tiled, compress="deflate")
    for url in (f"{site}dem.tif", f"/vsicurl/{site}dem.tif?version=2"):
        result = hydrogrid.flow(url, tmp_path / "out", cluster_size=256, overwrite=True)
        assert_same_flow(result, hydrogrid.flow(dem))
        assert result.stats["bytes_read"] == pytest.approx(dem.stat().st_size, rel=0.01)


def test_a_wrong_address_is_a_plain_error(site):
    with pytest.raises(hydrogrid.InputError, match=r"404.*Check the address"):
        hydrogrid.info(f"{site}absent.tif")


def test_a_run_resumes_when_the_server_is_back(site, tmp_path):
    dem = write(tmp_path / "dem.tif", hills(768, 768).astype("f4"), tiled=True)
    run = partial(
        hydrogrid.flow,
        f"{site}dem.tif",
        tmp_path / "out",
        scratch=tmp_path / "work",
        cluster_size=256,
    )
    (tmp_path / "dem.down").touch()
    with pytest.raises(FetchError, match="same command again"):
        run()
    (tmp_path / "dem.down").unlink()
    result = run()
    assert result.stats["resumed"] and everything_in(tmp_path / "out") == FLOW_FILES
    assert_same_flow(result, hydrogrid.flow(dem))


@pytest.mark.parametrize("wrapped", [False, True])
def test_changed_content_is_read_afresh(wrapped, site, tmp_path):
    """The size stays the same, and the server gives no version."""
    (tmp_path / "dem.unversioned").touch()
    raster = f"{site}dem.tif"
    for seed in range(2):
        heights = hills(40, 50, seed).astype("f4")
        write(tmp_path / "dem.tif", heights)
        if wrapped and not seed:
            rasterio.shutil.copy(f"/vsicurl/{raster}", raster := tmp_path / "a.vrt", driver="VRT")
        np.testing.assert_array_equal(hydrogrid.Raster(raster), heights)
