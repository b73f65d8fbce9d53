"""Water over relief, overlays, and a map of only a window."""

import geopandas
import matplotlib
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from matplotlib import pyplot
from PIL import Image

import hydrogrid
from hydrogrid import Raster, cli
from hydrogrid.pictures.kinds import kind_of
from hydrogrid.raster.formats.file_source import FileSource
from hydrogrid.raster.source import Band
from tests.jobs.commands.test_plot import colour_bar, colours, legend, river_pieces
from tests.rasters import UTM, hills, write

matplotlib.use("agg")
HEIGHTS = hills(200, 300)
SOUTH_UP = Affine(10, 0, 500000, 0, 10, 4998000)
WINDOW = 500400, 4998500, 501500, 4999300  # rows 70 to 150, columns 40 to 150


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def described(path, values, description, units):
    with rasterio.open(write(path, values), "r+") as dataset:
        dataset.descriptions, dataset.units = [description], [units]
    return path


def on_the_map(axes, line):
    return (line.get_transform() - axes.transData).transform(line.get_xydata())


def test_water_is_blue_and_dry_ground_shows_the_relief(tmp_path):
    depth = np.maximum(40 - HEIGHTS, 0) / 10
    path = described(tmp_path / "a.tif", depth, "Water depth after 30 mm", "m")
    axes = hydrogrid.plot(path, dem=HEIGHTS)
    red, _, blue, _ = np.moveaxis(colours(axes).astype(int), 2, 0)
    np.testing.assert_array_equal(blue > red + 20, depth > 0)
    assert np.ptp(red[depth == 0]) > 60
    assert colour_bar(axes).get_ylabel() == "Water depth (m)"
    assert colour_bar(axes).get_ylim() == pytest.approx((0, depth.max()))
    red, _, blue, _ = np.moveaxis(colours(hydrogrid.plot(path, vmin=1)).astype(int), 2, 0)
    np.testing.assert_array_equal(blue > red + 20, depth > 1)
    dry = described(tmp_path / "dry.tif", depth * 0, "Water depth", "m")
    assert legend(hydrogrid.plot(dry, dem=HEIGHTS)) == ["All cells are dry"]


def test_other_results_get_their_kind_and_label(tmp_path):
    flow = hydrogrid.flow(HEIGHTS, **UTM)
    assert legend((flow.accumulation > 50).plot()) == ["True", "False"]
    for command, words, kind in [
        ("subcatchments", "Sub-catchment", "labels"),
        ("upstream", "Upstream mean", "values"),
        ("length", "Flow length to stream", "length"),
        ("flood", "Water depth", "water"),
    ]:
        band = Band(np.dtype("f8"), description=words, tags={"HYDROGRID_COMMAND": command})
        assert kind_of(band) == kind
    time = described(tmp_path / "time.tif", HEIGHTS * 200, "Weighted flow length", "s")
    assert colour_bar(hydrogrid.plot(time, kind="length")).get_ylabel() == "Time (hours)"
    lossy = described(tmp_path / "a.tif", HEIGHTS.clip(50) - 50, "Accumulation", "km2 after losses")
    bar = colour_bar(hydrogrid.plot(lossy))
    assert (bar.get_yscale(), bar.get_ylabel()) == ("log", "Accumulation (km² after losses)")


@pytest.mark.parametrize("south_up", [False, True])
def test_a_zoom_is_the_map_of_its_window_and_reads_no_more(south_up, tmp_path, monkeypatch):
    profile = {"transform": SOUTH_UP} if south_up else {}
    path = write(tmp_path / "dem.tif", HEIGHTS[:: -1 if south_up else 1], **profile)
    expected = Raster(HEIGHTS, **UTM)[70:150, 40:150].plot(size=200)
    read, cells = FileSource.read, []
    monkeypatch.setattr(FileSource, "read", lambda s, b: cells.append(b[2] * b[3]) or read(s, b))
    axes = hydrogrid.plot(path, zoom=WINDOW, size=200, cluster_size=8)
    np.testing.assert_array_equal(colours(axes), colours(expected))
    assert axes.axis() == tuple(axes.images[0].get_extent()) == (500400, 501500, 4998500, 4999300)
    assert sum(cells) == 80 * 110 and colours(axes).shape[:2] == (80, 110)


def test_a_zoom_keeps_the_rivers_and_the_rows_of_a_plain_array():
    flow = hydrogrid.flow(HEIGHTS)
    whole = river_pieces(flow.plot(threshold=50))
    axes = flow.plot(threshold=50, zoom=(40, 70, 150, 150))
    inside = {(r - 70, c - 40) for r, c in whole if 70 <= r < 150 and 40 <= c < 150}
    assert set(river_pieces(axes)) == inside and axes.axis() == (40, 150, 150, 70)


def test_a_zoom_holds_its_features_in_whatever_crs():
    raster = Raster(HEIGHTS, **UTM)
    area = geopandas.GeoSeries([shapely.box(*WINDOW)], crs=UTM["crs"]).to_crs(4326)
    assert raster.plot(zoom=area).axis() == (500350, 501550, 4998450, 4999350)
    west, east, south, north = raster.plot(zoom=shapely.Point(500010, 4999000)).axis()
    assert (west, east, south, north) == (500000, 500330, 4998680, 4999320)
    west, east, south, north = raster.plot(zoom=area.total_bounds, point_crs=4326).axis()
    assert (west, south, east, north) == pytest.approx(WINDOW, abs=10)
    with pytest.raises(hydrogrid.InputError, match=r"--zoom lies outside.*--point-crs"):
        raster.plot(zoom=area.total_bounds)


@pytest.mark.parametrize("transform", [UTM["transform"], UTM["transform"] @ Affine.rotation(20)])
def test_overlays_lie_where_their_features_do(transform):
    ring = [(500900, 4999000), (501200, 4999000), (501000, 4998700), (500900, 4999000)]
    area = geopandas.GeoDataFrame(geometry=[shapely.MultiPolygon([(ring,)])], crs=UTM["crs"])
    axes = hydrogrid.plot(
        HEIGHTS,
        overlay=[area.to_crs(3857), (501000, 4998900)],
        zoom=WINDOW,
        size=200,
        crs=UTM["crs"],
        transform=transform,
    )
    _, outline, dot = axes.lines
    np.testing.assert_allclose(on_the_map(axes, outline), ring, rtol=0, atol=1e-3)
    np.testing.assert_allclose(on_the_map(axes, dot), [(501000, 4998900)], rtol=0, atol=1e-3)
    assert outline.get_color() != dot.get_color()


def test_overlays_find_a_raster_beyond_180_degrees_and_the_far_side_stays_away():
    lines = shapely.linestrings([[(-179, 7), (-178, 8)], [(-5, 7), (5, 7)]])
    axes = hydrogrid.plot(
        HEIGHTS, overlay=list(lines), crs=4326, transform=Affine(0.02, 0, 177, 0, -0.02, 10)
    )
    np.testing.assert_allclose(on_the_map(axes, axes.lines[-1]), [(181, 7), (182, 8)])


def test_the_command_draws_each_file_and_tells_of_one_that_misses(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    flow = hydrogrid.flow(write("dem.tif", HEIGHTS))
    rivers = hydrogrid.streams(flow, "study.gpkg", layer="rivers", threshold=200)
    lon, lat = pyproj.Transformer.from_crs(UTM["crs"], 4326, always_xy=True).transform(*WINDOW[:2])
    (tmp_path / "gauges.csv").write_text(f"lon,lat\n{lon},{lat}\n")
    assert legend(flow.filled.plot(overlay=[rivers, "gauges.csv"])) == ["rivers", "gauges"]
    arguments = "plot dem.tif --overlay gauges.csv --overlay study.gpkg --size 400 --overwrite"
    for zoom, seen in (("study.gpkg", True), ("501000,4999000,502000,4999900", False)):
        assert cli.run([*arguments.split(), "--zoom", zoom, "-o", "a.png"]) == 0
        assert ("gauges has no feature on the map" not in caplog.text) == seen
        red, green, blue = np.asarray(Image.open("a.png").convert("RGB"), int).T
        assert (red > green + 120).any() == seen and (blue > red + 80).any()


@pytest.mark.parametrize("empty", ["none.gpkg", "none.geojson", "none.shp", "none.csv", None])
def test_an_overlay_with_no_features_is_told_of_and_the_rest_is_drawn(empty, tmp_path, caplog):
    overlay = geopandas.GeoDataFrame(geometry=[], crs=UTM["crs"])
    if empty == "none.csv":
        (overlay := tmp_path / empty).write_text("x,y\n")
    elif empty:
        overlay.to_file(overlay := tmp_path / empty)
    axes = hydrogrid.plot(HEIGHTS, overlay=[overlay, (501000, 4998900)], size=200, **UTM)
    assert len(axes.lines) == 1
    (said,) = caplog.messages
    assert said.startswith(f"The overlay {'none ' * bool(empty)}has no features")
    with pytest.raises(hydrogrid.InputError, match=r"has no (features|points)"):
        hydrogrid.plot(HEIGHTS, zoom=overlay, **UTM)


def test_mapped_streams_take_the_place_of_a_threshold():
    flow = hydrogrid.flow(HEIGHTS, **UTM)
    expected = river_pieces(flow.plot(threshold=300, zoom=WINDOW))
    heads = (flow.accumulation >= 300) & (flow.accumulation < 600)
    assert river_pieces(flow.plot(streams=heads, zoom=WINDOW)) == expected
    with pytest.raises(hydrogrid.OptionError, match="in place of --threshold"):
        flow.plot(streams=heads, threshold=5)
