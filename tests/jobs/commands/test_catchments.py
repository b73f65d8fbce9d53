"""`basins`, `watershed` and `hand`."""

import csv

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.features import rasterize

import hydrogrid
from hydrogrid.cli import run
from tests import textbook
from tests.rasters import SAMPLES, UTM, everything_in, read, write
from tests.terrains import TERRAINS


def centre(row, col):
    return UTM["transform"] @ (col + 0.5, row + 0.5)


def first_downstream(codes, marks, blank):
    """For each cell, `marks[cell]` of the first cell on its way that has one."""
    found, receivers = np.full(codes.shape, blank), textbook.receivers(codes)
    for start in receivers:
        cell = start
        while cell is not None and cell not in marks:
            cell = receivers[cell]
        found[start] = marks.get(cell, blank)
    return found


def numbered(cells):
    return {tuple(cell): number for number, cell in enumerate(np.asarray(cells).tolist(), 1)}


def features(path):
    about, _, shapes, columns = pyogrio.raw.read(path)
    return shapely.from_wkb(shapes), dict(zip(about["fields"], columns, strict=True))


def routed(name, seed=0):
    rng = np.random.default_rng(seed)
    z = TERRAINS[name](rng)
    filled = textbook.fill(z)
    return rng, z, filled, textbook.directions(filled)


@pytest.mark.parametrize("side", [4, 8])
@pytest.mark.parametrize("name", TERRAINS)
def test_products_equal_the_textbook(name, side):
    rng, z, filled, codes = routed(name, side)
    counts, options = textbook.accumulate(codes), UTM | {"cluster_size": side}
    expected = first_downstream(codes, numbered(np.argwhere(codes == 0)), 0)
    np.testing.assert_array_equal(hydrogrid.basins(z, **options), expected)

    cells = rng.permutation(np.argwhere(codes != 255))[:30]
    got = hydrogrid.watershed(z, outlet=[centre(*cell) for cell in cells], snap=0, **options)
    np.testing.assert_array_equal(got, first_downstream(codes, numbered(cells), 0))

    least = min(6, counts.max())
    levels = {cell: filled[cell] for cell in numbered(np.argwhere(counts >= least))}
    expected = (filled - first_downstream(codes, levels, np.nan)).astype(np.float32)
    got = hydrogrid.hand(z, threshold=least, **options).read()
    np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("seed", range(12))
def test_snapping_equals_a_search_of_every_cell(seed):
    rng, z, _, codes = routed("noise_with_nodata", seed)
    counts, reach = textbook.accumulate(codes), int(rng.integers(1, 10))
    row, col = cell = tuple(rng.choice(np.argwhere(codes != 255)))
    near = [
        ((r - row) ** 2 + (c - col) ** 2, -counts[r, c], r, c) for r, c in np.argwhere(counts > 6)
    ]
    if near and min(near)[0] <= reach**2:
        cell = min(near)[2:]
    options = UTM | {"snap": reach, "snap_threshold": 7 if seed % 2 else "700m2"}
    got = hydrogrid.watershed(z, outlet=centre(row, col), cluster_size=4, **options).read()
    np.testing.assert_array_equal(got, first_downstream(codes, {cell: 1}, 0))
    assert got.sum() == counts[cell]


@pytest.fixture
def valley(tmp_path):
    """Directions. A river runs south down column 20. From the west a tributary runs along row 60
    and drains rows 55 to 60; from the east, rills of three cells end in column 21."""
    codes = np.full((70, 24), 1, np.uint8)
    codes[:, 20], codes[:, 21:], codes[55:60, :20] = 4, 16, 4
    return write(tmp_path / "valley.tif", codes)


def catchment(valley, *cells, **options):
    outlets = [centre(*cell) for cell in cells]
    return hydrogrid.watershed(direction=valley, encoding="esri", outlet=outlets, **options).read()


def test_a_gauge_just_off_the_river_gets_three_cells_unless_it_snaps(valley, caplog):
    assert catchment(valley, (30, 21), snap=0).sum() == 3
    assert "moved" not in caplog.text
    assert catchment(valley, (30, 21)).sum() == 31 * 24
    assert "moved 1 cell to the stream at 500205, 4999695, which drains 744 cells" in caplog.text
    assert "times larger" not in caplog.text


def test_a_gauge_on_its_stream_just_above_a_confluence_stays(valley, caplog):
    assert catchment(valley, (60, 19)).sum() == 6 * 20
    assert "moved" not in caplog.text
    assert "a river 13 times larger" in caplog.text


def test_of_equally_near_streams_the_larger_wins(valley):
    assert catchment(valley, (62, 18)).sum() == 63 * 24


def test_a_gauge_with_no_stream_in_reach_stays_with_a_notice(valley, caplog):
    assert catchment(valley, (30, 3)).sum() == 4
    assert "no stream of 100 cells within 5 cells" in caplog.text


def test_nested_outlets_partition_the_catchment_and_keep_their_attributes(valley, tmp_path, caplog):
    rows = [("G1", "Mündung", 1.5, 65, 20), ("G2", "=A1", 2.5, 60, 19), ("G3", "", 3.5, 30, 21)]
    with open(tmp_path / "gauges.csv", "w", encoding="utf-8", newline="") as file:
        lines = [(*row[:3], *centre(*row[3:])) for row in rows]
        csv.writer(file).writerows([("ID", "name", "area_km2", "x", "y"), *lines])
    result = hydrogrid.watershed(
        direction=valley, output=tmp_path / "out.gpkg", outlets=tmp_path / "gauges.csv"
    )
    shapes, columns = features(result)
    cells = np.array([66 * 24 - 120 - 744, 120, 744])
    assert columns["cells"].tolist() == cells.tolist()
    np.testing.assert_allclose(columns["area_km2"], cells / 1e4)
    np.testing.assert_allclose(shapely.area(shapes), cells * 100)
    np.testing.assert_allclose(columns["total_area_km2"], [66 * 24 / 1e4, 0.012, 0.0744])
    assert shapely.union_all(shapes).equals(shapely.box(500000, 4999340, 500240, 5000000))
    assert columns["outlet"].tolist() == [1, 2, 3] and columns["ID"].tolist() == ["G1", "G2", "G3"]
    assert columns["name"][:2].tolist() == ["Mündung", "=A1"]
    assert columns["area_km2_2"].tolist() == ["1.5", "2.5", "3.5"]
    assert "area_km2 is called area_km2_2" in caplog.text
    assert (columns["outlet_x"][2], columns["outlet_y"][2]) == centre(30, 20)


def test_a_catchment_that_may_be_cut_off_gets_a_notice(tmp_path, caplog):
    codes = np.zeros((12, 12), np.uint8)
    codes[2, 1:6] = codes[5, :6] = codes[8, 2:6] = 1
    codes[9, 1] = 255
    outlets = [centre(*cell) for cell in [(2, 6), (5, 6), (5, 3), (8, 6)]]
    options = UTM | {"direction": codes, "encoding": "esri", "snap": 0, "cluster_size": 4}
    hydrogrid.watershed(outlet=outlets[0], **options)
    assert not caplog.text
    result = hydrogrid.watershed(output=tmp_path / "out.fgb", outlet=outlets, **options)
    assert features(result)[1]["touches_edge"].tolist() == [False, False, True, True]
    assert "3 catchments reach the edge" in caplog.text and "500065, 4999975" not in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--outlet", "1,2"], "lies outside"),
        (["--outlet", "4999995,500005"], "swapped"),
        (["--outlet", "500005,4999995"], "lies on a nodata cell"),
        (["--outlet", "500015,4999995", "--outlet", "500016,4999996"], "the same cell"),
        (["--outlet", "500195,4999695", "--outlet", "500215,4999695"], "After snapping"),
        (["--outlet", "500015,4999995", "--snap", "-1"], "--snap must be"),
        (["--outlet", "500015,4999995", "--snap-threshold", "big"], "--snap-threshold must be"),
        (["--outlet", "500015,4999995", "-o", "out.kml"], "End it in .tif for a raster, or in"),
        ([], "--outlet X,Y or as --outlets FILE"),
    ],
)
def test_bad_outlets_get_a_plain_error_and_leave_nothing(valley, capsys, arguments, message):
    codes = read(valley)
    codes[0, 0] = 255
    write(valley, codes)
    command = ["watershed", "--direction", str(valley), "-o", str(valley.with_name("out.gpkg"))]
    assert run([*command, *arguments]) == 1
    assert message in capsys.readouterr().err
    assert everything_in(valley.parent) == ["valley.tif"]


def test_angles_and_a_threshold_without_streams_get_a_plain_error():
    angles = np.random.default_rng(0).uniform(0, 6, (9, 9)).astype(np.float32)
    with pytest.raises(hydrogrid.InputError, match="D-infinity angles"):
        hydrogrid.basins(direction=angles)
    with pytest.raises(hydrogrid.InputError, match="D-infinity angles"):
        hydrogrid.watershed(direction=angles, outlet=(1, 1))
    with pytest.raises(hydrogrid.OptionError, match="leaves no stream"):
        hydrogrid.hand(angles, threshold=82)


@pytest.mark.parametrize("outlets", [[], [(1, 1)], [(1, 1), (1, 2)], [(6, 6)]])
def test_a_loop_is_located_even_through_outlets(outlets):
    codes = np.zeros((9, 9), np.uint8)
    codes[1, 1:3] = 1, 16
    with pytest.raises(hydrogrid.CycleError, match=r"loop through row 1, column [12] \(x "):
        if outlets:
            catchment(codes, *outlets, snap=0, **UTM)
        hydrogrid.basins(direction=codes)


def test_more_basins_than_16_bits_hold(tmp_path):
    codes = np.zeros((260, 260), np.uint8)
    labels = hydrogrid.basins(direction=codes, output=tmp_path / "out.tif", cluster_size=64)
    np.testing.assert_array_equal(labels.read().ravel(), np.arange(260 * 260) + 1)
    hydrogrid.basins(direction=codes, output=tmp_path / "out.fgb", cluster_size=64, **UTM)
    shapes, columns = features(tmp_path / "out.fgb")
    np.testing.assert_array_equal(columns["id"], np.arange(260 * 260) + 1)
    assert shapes[-1].centroid.coords[0] == centre(259, 259)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".fgb"])
def test_basin_polygons_burn_back_to_the_labels(tmp_path, suffix):
    dem, output = SAMPLES / "coast.tif", tmp_path / f"basins{suffix}"
    assert run(["basins", str(dem), "-o", str(output), "--cluster-size", "64"]) == 0
    (shapes, columns), labels = features(output), hydrogrid.basins(dem)
    assert shapely.is_valid(shapes).all()
    assert pyproj.CRS(pyogrio.read_info(output)["crs"]).to_epsg() == 32633
    pairs = zip(shapes, columns["id"].tolist(), strict=True)
    burnt = rasterize(pairs, labels.shape, transform=labels.transform, dtype="uint32")
    np.testing.assert_array_equal(burnt, labels)


def test_every_kind_of_input_gives_the_same_results(tmp_path):
    dem, folder = SAMPLES / "jacksboro.tif", tmp_path / "flow"
    flow = hydrogrid.flow(dem, folder)
    row, col = np.unravel_index(flow.accumulation.read()[5:-5, 5:-5].argmax(), (334, 393))
    lon, lat = flow.filled.transform @ (col + 5.5, row + 5.5)
    utm = pyproj.Transformer.from_crs(4326, 32616, always_xy=True).transform(lon, lat)
    whole = hydrogrid.watershed(dem, outlet=(lon, lat)).read()
    assert whole.sum() == flow.accumulation.read()[row + 5, col + 5]
    basins, hand = hydrogrid.basins(dem), hydrogrid.hand(dem, threshold="2km2")
    for given in ({"terrain": folder}, {"terrain": flow}, {"direction": folder / "direction.tif"}):
        np.testing.assert_array_equal(hydrogrid.basins(**given), basins)
        got = hydrogrid.watershed(outlet=utm, point_crs="EPSG:32616", **given)
        np.testing.assert_array_equal(got, whole)
    output = str(tmp_path / "hand.tif")
    assert run(["hand", str(folder), "--threshold", "200ha", "-o", output]) == 0
    np.testing.assert_array_equal(read(output), hand)


def test_a_south_up_file_gives_the_same_polygons(tmp_path):
    z = TERRAINS["noise"](np.random.default_rng(0))
    flipped = Affine(10, 0, 500000, 0, 10, 5000000 - 10 * len(z))
    write(tmp_path / "a.tif", z), write(tmp_path / "b.tif", z[::-1], transform=flipped)
    a, b = (
        features(hydrogrid.basins(tmp_path / f"{n}.tif", tmp_path / f"{n}.gpkg").path) for n in "ab"
    )
    assert shapely.equals_exact(a[0], b[0]).all()


def test_hand_is_in_metres(tmp_path):
    dem = write(tmp_path / "dem.tif", np.array([[900, 700, 400, 300]], np.int16), scale=0.1)
    np.testing.assert_allclose(hydrogrid.hand(dem, threshold=3), [[50, 30, 0, 0]])
    output = tmp_path / "hand.tif"
    assert run(["hand", str(dem), "--threshold", "3", "--z-unit", "ft", "-o", str(output)]) == 0
    with rasterio.open(output) as dataset:
        np.testing.assert_allclose(dataset.read(1), [[15.24, 9.144, 0, 0]], rtol=1e-7)
        assert dataset.units == ("m",) and np.isnan(dataset.nodata)


def test_hand_passes_over_a_void_that_a_stream_begins_in(tmp_path):
    write(tmp_path / "filled.tif", np.array([[9, 8, np.nan, np.nan, 3, 1]]))
    write(tmp_path / "direction.tif", np.array([[1, 1, 1, 1, 1, 0]], np.uint8))
    got = hydrogrid.hand(tmp_path, threshold=3)
    np.testing.assert_array_equal(got, [[6, 5, np.nan, np.nan, 0, 0]])


def test_a_bridged_void_belongs_to_its_catchment_but_has_no_hand():
    row, col = np.indices((15, 15))
    z = 100.0 - row + 5 * abs(col - 7)
    z[6:8, 7] = np.nan
    flow = hydrogrid.flow(z, voids="bridge", **UTM)
    labels = hydrogrid.watershed(flow, outlet=centre(12, 7), snap=0).read()
    assert labels[3:12, 7].all() and labels.sum() == flow.accumulation.read()[12, 7]
    least = int(flow.accumulation.read()[5, 7]) + 1
    got, filled = hydrogrid.hand(flow, threshold=least).read(), flow.filled.read()
    assert np.isnan(got[6:8, 7]).all() and got[5, 7] == filled[5, 7] - filled[8, 7] > 0


def test_the_rhine_is_one_basin_with_its_geodesic_area(reference, tmp_path):
    rhine = reference / "directions" / "rhine_d8.tif"
    assert np.bincount(hydrogrid.basins(direction=rhine).read().ravel())[1:].tolist() == [349_847]
    (shape,), columns = features(hydrogrid.basins(None, tmp_path / "r.gpkg", direction=rhine).path)
    assert shape.is_valid and columns["cells"][0] == 349_847
    geodesic = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] / 1e6
    assert columns["area_km2"][0] == pytest.approx(geodesic, rel=1e-5)


@pytest.mark.parametrize("name", ["texas_3s.tif", "rhine_30s.tif", "kentucky_usft.tif"])
def test_real_terrain_gives_one_answer_at_any_cluster_size(reference, tmp_path, name):
    flow, results = hydrogrid.flow(reference / "dems" / name), []
    counts = flow.accumulation.read()
    cells = np.random.default_rng(0).permutation(np.argwhere(counts > 1000))[:8]
    outlets = [flow.filled.transform @ (col + 0.5, row + 0.5) for row, col in cells]
    for side in (32, 512):
        options = {"cluster_size": side, "overwrite": True}
        hydrogrid.watershed(flow, tmp_path / "out.gpkg", outlet=outlets, **options)
        shapes, columns = features(tmp_path / "out.gpkg")
        rasters = hydrogrid.basins(flow, **options), hydrogrid.hand(flow, threshold=500, **options)
        results.append([shapely.to_wkb(shapes), *columns.values(), *rasters])
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    ratios = columns["total_area_km2"] / counts[tuple(cells.T)]
    np.testing.assert_allclose(ratios, columns["area_km2"] / columns["cells"], rtol=0.1)
