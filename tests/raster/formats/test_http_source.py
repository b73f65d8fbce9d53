"""Rasters over HTTP, from a server of our own that answers range requests."""

import multiprocessing
import re
import zlib
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import rasterio.shutil

import hydrogrid
from hydrogrid.errors import FetchError
from tests.rasters import FLOW_FILES, assert_same_flow, everything_in, hills, write


class Ranges(BaseHTTPRequestHandler):
    """Serves a folder. While NAME.down exists, the second half of NAME is refused.

    While NAME.unversioned exists, NAME has no ETag.
    """

    def __init__(self, folder, *arguments):
        self.folder = folder
        super().__init__(*arguments)

    def do_GET(self):
        path = self.folder / self.path.partition("?")[0].lstrip("/")
        if not path.is_file():
            return self.send_error(404)
        whole = body = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked:
            first, last = int(asked[1]), min(int(asked[2]), len(whole) - 1)
            body = whole[first : last + 1]
            if first > len(whole) / 2 and path.with_suffix(".down").exists():
                return self.send_error(403)
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(whole)}")
        self.send_header("Content-Length", len(body))
        self.send_header("Accept-Ranges", "bytes")
        if not path.with_suffix(".unversioned").exists():
            self.send_header("ETag", f'"{zlib.crc32(whole)}"')
        self.end_headers()
        return self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    """In a process of its own: rasterio may hold the GIL while it waits for an answer."""
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Ranges, tmp_path)) as server:
        process = multiprocessing.get_context("fork").Process(target=server.serve_forever)
        process.start()
        yield f"http://127.0.0.1:{server.server_port}/"
        process.kill()
        process.join()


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
