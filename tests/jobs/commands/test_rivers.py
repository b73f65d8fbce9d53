"""`streams`, `length`, `slope`, `twi` and `index`."""

import csv
from functools import partial
from itertools import cycle, pairwise
from unittest.mock import Mock

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine, from_origin

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.hydrology.products import links as gathering
from hydrogrid.hydrology.products.rivers import link_order
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.lengths import Lengths
from tests import textbook, textbook_rivers
from tests.rasters import SAMPLES, UTM, everything_in, hills, read, write
from tests.terrains import TERRAINS

OBLONG = {"crs": "EPSG:32633", "transform": from_origin(500000, 5000000, 10, 7)}
DEGREES = {"crs": "EPSG:4326", "transform": from_origin(5, 70, 0.25, 0.125)}


def spacing(shape, place):
    where = Georeference(shape, place["transform"], rasterio.CRS.from_user_input(place["crs"]))
    return Lengths(where).rows(0, shape[0])


def features(path):
    about, _, lines, columns = pyogrio.raw.read(path)
    return shapely.from_wkb(lines), dict(zip(about["fields"], columns, strict=True))


def random_forest(rng, shape):
    """Trees grown at random, which wind through clusters far more than terrain makes them."""
    codes = np.full(shape, textbook.NODATA, np.uint8)
    free = {cell for cell in np.ndindex(shape) if rng.random() > 0.03}
    while free:
        grown = [sorted(free)[rng.integers(len(free))]]
        codes[grown[0]] = 0
        free.remove(grown[0])
        while grown:
            at = -1 if rng.random() < 0.7 else rng.integers(len(grown))
            if not (around := textbook.neighbours(grown[at], free)):
                grown.pop(at)
                continue
            code, cell = around[rng.integers(len(around))]
            codes[cell] = code << 4 if code < 16 else code >> 4
            free.remove(cell)
            grown.append(cell)
    return codes


def assert_products_of_directions(codes, place, **given):
    dx, dy, _, _ = spacing(codes.shape, place)
    given, counts = given | place, textbook.accumulate(codes)
    up, down = textbook_rivers.lengths(codes, dx, dy)
    assert_allclose(hydrogrid.flow_length(upstream=True, **given).read(), up, rtol=1e-12)
    assert_allclose(hydrogrid.flow_length(downstream=True, **given).read(), down, rtol=1e-12)
    assert_array_equal(hydrogrid.upstream_index(**given).read(), textbook_rivers.index(codes))
    for threshold in {1, min(4, counts.max())}:
        expected = textbook_rivers.orders(codes, counts >= threshold)[0]
        assert_array_equal(hydrogrid.streams(threshold=threshold, **given).read(), expected)


def assert_links(path, codes, streams, place):
    dx, dy, _, area = spacing(codes.shape, place)
    drained = textbook.accumulate(codes, np.broadcast_to(area[:, None], codes.shape))
    strahler, shreve = textbook_rivers.orders(codes, streams)
    links, (lines, columns) = textbook_rivers.links(codes, streams), features(path)
    ids = {cells[0]: number for number, (cells, _) in enumerate(links, 1)}
    lasts = tuple(np.array([cells[-1] for cells, _ in links]).T)
    assert columns["id"].tolist() == list(ids.values())
    assert columns["downstream_id"].tolist() == [ids.get(below, 0) for _, below in links]
    assert_array_equal(columns["strahler"], strahler[lasts])
    assert_array_equal(columns["shreve"], shreve[lasts])
    assert_allclose(columns["area_km2"], drained[lasts] / 1e6, rtol=1e-12)
    assert shapely.is_valid(lines).all()
    for (cells, below), line, metres in zip(links, lines, columns["length_m"], strict=True):
        cells = [*cells, below] if below else cells
        steps = [textbook_rivers.step(*pair, dx, dy) for pair in pairwise(cells)]
        assert metres == pytest.approx(sum(steps), rel=1e-12)
        centres = [place["transform"] * (col + 0.5, row + 0.5) for row, col in cells]
        assert_allclose(line.coords, centres if steps else centres * 2, rtol=1e-12)
        if below:
            assert line.coords[-1] == lines[ids[below] - 1].coords[0]


@pytest.mark.parametrize(
    ("name", "side", "place"), list(zip(TERRAINS, cycle((4, 8)), cycle((OBLONG, OBLONG, DEGREES))))
)
def test_every_product_equals_the_textbook(tmp_path, name, side, place):
    z = TERRAINS[name](np.random.default_rng(side))
    dx, dy, _, area = spacing(z.shape, place)
    filled, given = textbook.fill(z), {"cluster_size": side} | place
    codes = textbook.directions(filled, dx, dy)
    assert_products_of_directions(codes, place, terrain=z, cluster_size=side)

    expected = np.degrees(np.arctan(textbook_rivers.tangents(z, dx, dy)))
    assert_allclose(hydrogrid.slope(z, **given).read(), expected, rtol=2e-7, atol=1e-12)
    drained = textbook.accumulate(codes, np.broadcast_to(area[:, None], z.shape))
    tangents = np.maximum(textbook_rivers.tangents(filled, dx, dy), 0.001)
    expected = np.log(drained / np.sqrt(dx * dy)[:, None] / tangents)
    assert_allclose(hydrogrid.twi(z, **given).read(), expected, rtol=2e-7)

    streams = drained >= (least := min(round(2.5 * area[0]), int(np.nanmax(drained))))
    path = hydrogrid.streams(z, tmp_path / "links.gpkg", threshold=f"{least}m2", **given)
    assert_links(path, codes, streams, place)


@pytest.mark.parametrize("seed", range(6))
def test_forests_that_wind_through_the_clusters(tmp_path, seed):
    rng = np.random.default_rng(seed)
    codes = random_forest(rng, tuple(rng.integers(20, 60, 2)))
    given = {"direction": codes, "cluster_size": 4 << seed % 3}
    assert_products_of_directions(codes, OBLONG, **given)
    hydrogrid.streams(output=tmp_path / "links.fgb", threshold=1, **given, **OBLONG)
    assert_links(tmp_path / "links.fgb", codes, codes != textbook.NODATA, OBLONG)


@pytest.mark.parametrize("shape", [(1, 19), (19, 1), (2, 17), (18, 3), (5, 5), (17, 21), (22, 14)])
def test_the_index_orders_tributaries_across_narrow_clusters(shape):
    rng = np.random.default_rng(shape)
    bushy = textbook.directions(textbook.fill(rng.random(shape)))
    for codes in (bushy, random_forest(rng, shape)):
        for side in (4, 8, 16):
            index = hydrogrid.upstream_index(direction=codes, encoding="esri", cluster_size=side)
            assert_array_equal(index.read(), textbook_rivers.index(codes))


def test_directions_that_point_at_nothing_leave():
    codes = np.array([[1, 1, 255, 16, 64], [16, 16, 16, 1, 1]], np.uint8)
    assert_products_of_directions(codes, UTM, direction=codes)


@pytest.mark.parametrize("side", [4, 8, 32])
def test_a_loop_is_an_error_in_every_product(side):
    codes = np.full((20, 20), 4, np.uint8)
    codes[2, 2:17], codes[17, 3:18], codes[3:18, 2] = 1, 16, 64
    for job, option in (
        (hydrogrid.streams, {"threshold": 1}),
        (hydrogrid.flow_length, {"upstream": True}),
        (hydrogrid.flow_length, {"downstream": True}),
        (hydrogrid.upstream_index, {}),
    ):
        with pytest.raises(hydrogrid.CycleError, match="form a loop") as caught:
            job(direction=codes, cluster_size=side, **option)
        assert {2, 17} & set(caught.value.cell)


def test_a_catchment_is_a_range_of_the_index():
    flow = hydrogrid.flow(hills(60, 70), **UTM)
    index, counts = hydrogrid.upstream_index(flow, cluster_size=8).read(), flow.accumulation.read()
    receiver = textbook.receivers(flow.direction.read())
    for cell in receiver:
        below = cell
        while below:
            assert index[below] <= index[cell] < index[below] + counts[below]
            below = receiver[below]
    assert sorted(index.ravel()) == list(range(1, index.size + 1))


@pytest.mark.parametrize("run_length", [1, 3, 16])
def test_links_that_span_several_runs_keep_their_course(tmp_path, monkeypatch, run_length):
    z, given = hills(50, 60), {"threshold": 30, "cluster_size": 8} | UTM
    lines, columns = features(hydrogrid.streams(z, tmp_path / "whole.gpkg", **given))
    monkeypatch.setattr(gathering, "RUN", run_length)
    cut_lines, cut_columns = features(hydrogrid.streams(z, tmp_path / "cut.gpkg", **given))
    assert shapely.equals(lines, cut_lines).all()
    for name in columns:
        assert_allclose(cut_columns[name], columns[name], rtol=1e-12)


def test_a_link_too_long_for_the_budget_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "RUN", 4)
    monkeypatch.setattr(gathering, "VERTEX_BYTES", 2**50)
    codes = np.full((2, 60), 255, np.uint8)
    codes[0, ::2], codes[1, 1::2] = 2, 128
    with pytest.raises(hydrogrid.BudgetError, match="larger --memory"):
        hydrogrid.streams(direction=codes, output=tmp_path / "links.gpkg", threshold=1)
    assert everything_in(tmp_path) == []


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "fgb"])
@pytest.mark.parametrize("place", [UTM, DEGREES])
def test_a_confluence_where_water_leaves_is_a_valid_line(tmp_path, suffix, place):
    codes, path = np.array([[1, 1, 0, 16]], np.uint8), tmp_path / f"links.{suffix}"
    hydrogrid.streams(direction=codes, output=path, threshold=1, **place)
    lines, columns = features(path)
    assert shapely.is_valid(lines).all()
    assert columns["strahler"].tolist() == [1, 2, 1]
    assert columns["length_m"][1] == 0
    assert pyproj.CRS(pyogrio.read_info(path)["crs"]).equals(place["crs"], ignore_axis_order=True)


def test_rows_stored_south_to_north_give_the_same(tmp_path):
    z = hills(30, 41)
    flipped = {"crs": UTM["crs"], "transform": Affine(10, 0, 500000, 0, 10, 5000000 - 300)}
    folder = tmp_path / "flow"
    hydrogrid.flow(z[::-1], folder, **flipped)
    for job in (hydrogrid.upstream_index, hydrogrid.twi):
        assert_array_equal(job(folder, cluster_size=8).read()[::-1], job(z, **UTM).read())
    ours, theirs = (
        features(hydrogrid.streams(terrain, tmp_path / name, threshold=9, **place))[0]
        for terrain, name, place in ((folder, "a.gpkg", {}), (z, "b.gpkg", UTM))
    )
    assert shapely.equals_exact(ours, theirs).all()


@pytest.mark.parametrize("method", ["d8", "dinf", "mfd"])
@pytest.mark.parametrize(("place", "voids"), [(OBLONG, "drain"), (DEGREES, "bridge")])
def test_wetness_follows_the_folders_method(tmp_path, method, place, voids):
    z = hills(21, 26)
    z[8:10, 11:14] = np.nan
    given = {"method": method, "exponent": 2.5, "voids": voids} | place
    flow, (dx, dy, _, _) = hydrogrid.flow(z, units="m2", **given), spacing(z.shape, place)
    tangents = np.maximum(textbook_rivers.tangents(flow.filled.read(), dx, dy), 0.001)
    expected = np.log(flow.accumulation.read() / np.sqrt(dx * dy)[:, None] / tangents)
    for other in ({}, {"units": "km2"}, {"weights": np.full(z.shape, 3)}):
        hydrogrid.flow(z, tmp_path, overwrite=True, **given, **other)
        assert_allclose(hydrogrid.twi(tmp_path, cluster_size=8).read(), expected, rtol=2e-7)


def test_heights_are_taken_in_metres(tmp_path):
    z = hills(20, 30)
    for job in (hydrogrid.slope, hydrogrid.twi):
        expected = job(z * 0.3048, **UTM).read()
        assert_allclose(job(z, z_unit="ft", **UTM).read(), expected, rtol=1e-6, atol=1e-9)
    scaled = write(tmp_path / "scaled.tif", (-4 * z).astype(np.int16), scale=-0.25)
    hydrogrid.flow(scaled, tmp_path / "flow", z_unit="ft")
    assert_allclose(hydrogrid.twi(tmp_path / "flow").read(), expected, rtol=1e-6)
    assert_allclose(hydrogrid.slope(scaled).read(), hydrogrid.slope(z, **UTM).read(), rtol=1e-6)


def test_the_commands(tmp_path, capsys):
    dem, folder = SAMPLES / "jacksboro.tif", tmp_path / "flow"
    flow = hydrogrid.flow(dem, folder)
    for name, (arguments, dtype, expected) in {
        "streams": (["--threshold", "50ha"], "uint8", hydrogrid.streams(dem, threshold="0.5km2")),
        "length": (["--downstream"], "float64", hydrogrid.flow_length(dem, downstream=True)),
        "slope": ([], "float32", hydrogrid.slope(flow.filled)),
        "twi": ([], "float32", hydrogrid.twi(dem)),
        "index": ([], "uint32", hydrogrid.upstream_index(dem)),
    }.items():
        assert run([name, str(folder), *arguments, "-o", str(tmp_path / f"{name}.tif")]) == 0
        with rasterio.open(tmp_path / f"{name}.tif") as dataset:
            assert (dataset.dtypes[0], dataset.transform) == (dtype, flow.filled.transform)
            assert_array_equal(dataset.nodata, 0 if dtype[0] == "u" else np.nan)
            assert_array_equal(dataset.read(1), expected.read())
    table, direction = tmp_path / "links.csv", str(folder / "direction.tif")
    assert run(["streams", "--direction", direction, "--threshold", "500", "-o", str(table)]) == 0
    with table.open() as file:
        assert {row["strahler"] for row in csv.DictReader(file)} >= {"1", "2", "3"}

    before, _ = everything_in(tmp_path), capsys.readouterr()
    for message, arguments in {
        "leaves no stream": ["streams", str(folder), "--threshold", "9000km2"],
        "one of --upstream": ["length", str(folder)],
        "D-infinity angles": ["index", "--direction", str(dem), "--encoding", "dinf"],
    }.items():
        assert run([*arguments, "-o", str(tmp_path / "refused.tif")]) == 1
        assert message in capsys.readouterr().err
    assert everything_in(tmp_path) == before


@pytest.mark.parametrize("name", ["eno", "logan"])
def test_order_and_length_agree_with_taudem(reference, name):
    given = {"direction": reference / f"taudem/{name}p.tif", "encoding": "taudem"}
    for ours, path, rtol in (
        (hydrogrid.streams(threshold=1, cluster_size=64, **given), f"{name}gord.tif", 0),
        (hydrogrid.flow_length(upstream=True, cluster_size=64, **given), f"{name}plen.tif", 1e-5),
    ):
        theirs = read(reference / "taudem" / path, masked=True)
        assert theirs.count() > theirs.size / 2
        assert_allclose(ours.read()[~theirs.mask], theirs.compressed(), rtol=rtol)


def test_taudem_angles_are_refused_as_directions(reference):
    with pytest.raises(hydrogrid.InputError, match="D-infinity angles"):
        hydrogrid.streams(direction=reference / "taudem/enoang.tif", threshold=1)


@pytest.mark.parametrize("name", ["bigtujunga", "texas_3s", "kentucky_usft"])
def test_cluster_size_changes_nothing_on_real_dems(reference, tmp_path, name):
    dem, found = reference / f"dems/{name}.tif", []
    for side in (64, 512):
        given = {"terrain": hydrogrid.flow(dem) if side == 64 else dem, "cluster_size": side}
        path = hydrogrid.streams(output=tmp_path / f"{side}.fgb", threshold="10ha", **given)
        lines, columns = features(path)
        exact = [
            hydrogrid.streams(threshold="10ha", **given),
            hydrogrid.upstream_index(**given),
            hydrogrid.twi(**given),
            hydrogrid.slope(dem, cluster_size=side),
            shapely.get_coordinates(lines),
            *columns.values(),
        ]
        close = [
            hydrogrid.flow_length(**{way: True}, **given) for way in ("upstream", "downstream")
        ]
        found.append((exact, close))
    for ours, theirs in zip(found[0][0], found[1][0], strict=True):
        assert_array_equal(np.asarray(ours), np.asarray(theirs))
    for ours, theirs in zip(found[0][1], found[1][1], strict=True):
        assert_allclose(ours.read(), theirs.read(), rtol=1e-12)


def test_links_resume_after_an_interruption_without_reading_the_heights_again(
    tmp_path, monkeypatch
):
    hydrogrid.flow(write(tmp_path / "dem.tif", hills(40, 50)), tmp_path / "flow")
    job = partial(hydrogrid.streams, tmp_path / "flow", threshold=5, cluster_size=8)
    job(tmp_path / "expected.csv")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(link_order, "_summarise_places", Mock(side_effect=KeyboardInterrupt))
        job(tmp_path / "links.csv", scratch=tmp_path / "work")
    monkeypatch.setattr(link_order, "sparse_forest", None)
    assert job(tmp_path / "links.csv", scratch=tmp_path / "work").stats["resumed"]
    assert (tmp_path / "links.csv").read_text() == (tmp_path / "expected.csv").read_text()
