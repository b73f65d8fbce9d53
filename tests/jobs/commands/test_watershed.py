"""The columns and polygons of `watershed`, for points, lines, areas and rasters of outlets."""

import math
from functools import partial
from unittest.mock import Mock

import numpy as np
import pandas
import pyproj
import pytest
import rasterio
import shapely

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.jobs.inputs.outlets import through
from tests import textbook_columns, textbook_rivers
from tests.rasters import everything_in, write
from tests.terrains import TERRAINS
from tests.textbook import STEPS
from tests.textbook_catchments import Land, first_outlet, rows_of

LANDS = [
    ("noise_with_nodata", "degrees", 4),
    ("nested_lakes", "degrees", 8),
    ("terraces", "metres", 4),
    ("flats_with_nodata", "south up", 8),
    ("diagonal_channels", "feet", 4),
    ("spiral", "metres", 8),
]
lands = pytest.mark.parametrize(("name", "place", "side"), LANDS)
wholes = pytest.mark.parametrize("whole", [False, True])


def made(name, place, folder):
    rng = np.random.default_rng(len(name))
    return rng, Land(TERRAINS[name](rng), place, folder)


def some_cells(rng, land, count):
    """Cells that are mostly on streams, so that their catchments nest."""
    sizes = np.array([len(land.above[cell]) for cell in land.cells])
    chosen = rng.choice(len(sizes), count, replace=False, p=sizes / sizes.sum())
    return [land.cells[index] for index in chosen]


def assert_catchments(land, rows, outlets, whole):
    """Hold the rows and their polygons to a walk, for {number: its cells}."""
    expected, totals = land.catchments(outlets, whole), land.catchments(outlets, True)
    assert [row["id"] for row in rows] == list(outlets)
    for row, (number, cells) in zip(rows, expected.items(), strict=True):
        assert (row["cells"], row["touches_edge"]) == (len(cells), land.touches_edge(cells))
        assert row["area_km2"] == pytest.approx(land.km2(cells), rel=1e-6)
        assert row["total_area_km2"] == pytest.approx(land.km2(totals[number]), rel=1e-6)
        last = max(sorted(outlets[number]), key=lambda cell: land.km2(land.above[cell]))
        assert (row["outlet_x"], row["outlet_y"]) == pytest.approx(land.xy(last), rel=1e-12)
        if sum(map(len, outlets.values())) == len(set().union(*outlets.values())) or all(
            len(own) == 1 for own in outlets.values()
        ):
            assert row["downstream_id"] == first_outlet(land.path(last)[1:], outlets)
        if "shape" in row:
            assert row["shape"].is_valid and land.in_cells(row["shape"]).equals(land.shape(cells))


@lands
@wholes
def test_polygons_and_columns_equal_a_walk(tmp_path, name, place, side, whole):
    rng, land = made(name, place, tmp_path)
    cells = some_cells(rng, land, 14)
    cells = list(dict.fromkeys(cells + [land.path(cell)[-1] for cell in cells[:3]]))
    cells += cells[2:4] * whole
    z, rain, cover = (
        land.filled,
        rng.random(land.filled.shape),
        rng.integers(1, 3, land.filled.shape),
    )
    north_up = {"transform": land.transform, "crs": land.where["crs"]}
    result = hydrogrid.watershed(
        land.dem,
        tmp_path / "out.gpkg",
        outlets=land.table(cells, site=[f"0{n}" for n in range(len(cells))]),
        snap=0,
        whole=whole,
        describe=True,
        summarize={"rain": write(tmp_path / "rain.tif", rain, **north_up)},
        classes={"cover": write(tmp_path / "cover.tif", cover.astype("u1"), **north_up)},
        longest_path=tmp_path / "paths.gpkg",
        cluster_size=side,
        z_unit="m",
    )
    rows, lines = rows_of(result.path), rows_of(tmp_path / "paths.gpkg")
    outlets = {number: {cell} for number, cell in enumerate(cells, 1)}
    assert_catchments(land, rows, outlets, whole)
    assert any(row["downstream_id"] for row in rows)
    slopes = np.degrees(np.arctan(textbook_rivers.tangents(z, *land.spacing[:2])))
    for row, line, own in zip(rows, lines, land.catchments(outlets, whole).values(), strict=True):
        path, along = textbook_columns.longest_path(own, land.receivers, land.spacing)
        expected = {"path_m": along[-1], "path_slope": textbook_columns.path_slope(path, along, z)}
        for prefix, values in {"z": z, "rain": rain}.items():
            found = textbook_columns.statistics(own, values, land.spacing.area)
            expected |= {
                f"{prefix}_{n}": v for n, v in zip(("min", "mean", "max"), found, strict=False)
            }
        for column, values in {"slope_mean": slopes, "cover_2": cover == 2}.items():
            expected[column] = textbook_columns.statistics(own, values, land.spacing.area)[1]
        assert {key: row[key] for key in expected} == pytest.approx(expected, 1e-5, 1e-9, True)
        assert (line["id"], line["site"]) == (row["id"], row["site"])
        drawn = shapely.get_coordinates(line["shape"])[: len(path)]
        np.testing.assert_allclose(drawn, list(map(land.xy, path)), rtol=1e-12)


@lands
def test_snapping_by_metres_and_by_area_equals_a_search_of_every_cell(tmp_path, name, place, side):
    rng, land = made(name, place, tmp_path)
    cells = [land.cells[index] for index in rng.choice(len(land.cells), 25, replace=False)]
    unit, reach = land.km2(cells[:1]), 5 * land.spacing.dy[0]
    known = [unit * int(size) if size % 3 else math.nan for size in rng.integers(1, 60, 25)]
    options = {"snap": f"{reach}m", "snap_threshold": 9, "snap_area": "Area", "whole": True}
    gauges = land.table(cells, area=[area if area > 0 else "" for area in known])
    result = hydrogrid.watershed(
        land.dem, tmp_path / "out.csv", outlets=gauges, cluster_size=side, **options
    )
    snapped = [
        land.snapped(cell, reach, 9, np.nan_to_num(area))
        for cell, area in zip(cells, known, strict=True)
    ]
    rows = rows_of(result.path)
    assert_catchments(land, rows, {n: {cell} for n, cell in enumerate(snapped, 1)}, whole=True)
    assert list(rows[0])[-3:] == ["downstream_id", "moved_m", "area_error"]
    for row, cell, moved, area in zip(rows, cells, snapped, known, strict=True):
        assert row["moved_m"] == pytest.approx(land.metres(cell, moved), rel=1e-6)
        error = land.km2(land.above[moved]) / area - 1
        assert row["area_error"] == pytest.approx(error, rel=1e-5, abs=1e-5, nan_ok=True)


def rectangles(rng, land, count):
    """Boxes and lines on the map, and the valid cells under each."""
    shapes, covered = [], []
    for row, col in some_cells(rng, land, count):
        height, width = (int(size) for size in rng.integers(1, 7, 2))
        corners = [land.xy((row, col)), land.xy((row + height - 1, col + width))]
        shapes.append(
            shapely.LineString(corners)
            if height == 1
            else shapely.envelope(shapely.MultiPoint(corners))
        )
        block = {(row + down, col + right) for down in range(height) for right in range(width + 1)}
        covered.append(block & land.receivers.keys())
    return shapes, covered


@lands
@wholes
def test_lines_areas_and_rasters_are_outlets_with_all_their_cells(
    tmp_path, name, place, side, whole
):
    rng, land = made(name, place, tmp_path)
    shapes, covered = rectangles(rng, land, 9)
    first_wins = [cells.difference(*covered[:index]) for index, cells in enumerate(covered)]
    options = {"whole": whole, "cluster_size": side, "skip_bad": True}
    result = hydrogrid.watershed(land.dem, tmp_path / "shapes.gpkg", outlets=shapes, **options)
    outlets = {n: cells for n, cells in enumerate(covered if whole else first_wins, 1) if cells}
    assert_catchments(land, rows_of(result.path), outlets, whole)

    outlets = {1000 * n: cells for n, cells in enumerate(first_wins, 1) if cells}
    values = np.zeros(land.filled.shape, np.int32)
    for number, cells in outlets.items():
        values[tuple(zip(*cells, strict=True))] = number
    raster = write(tmp_path / "outlets.tif", values, **land.where)
    result = hydrogrid.watershed(land.dem, tmp_path / "raster.gpkg", outlets=raster, **options)
    assert_catchments(land, rows_of(result.path), outlets, whole)
    if not whole and place != "south up":
        labels = hydrogrid.watershed(land.dem, outlets=raster, cluster_size=side).read()
        assert all(labels[cell] == first_outlet(land.path(cell), outlets) for cell in land.cells)


@pytest.fixture
def valley(tmp_path):
    """Both sides drain to a river that runs south down column 6. One cell of its bank is nodata."""
    row, col = np.indices((30, 13))
    z = 100.0 - row + 5 * abs(col - 6)
    z[0, 0] = np.nan
    return Land(z, "metres", tmp_path)


def test_a_reservoir_between_gauges_is_described_whole(valley, tmp_path):
    lake = shapely.envelope(shapely.MultiPoint([valley.xy((10, 4)), valley.xy((14, 8))]))
    shapes = [shapely.Point(valley.xy((25, 6))), lake, shapely.Point(valley.xy((5, 6))), lake]
    options = {"whole": True, "describe": True, "cluster_size": 4}
    rows = rows_of(
        hydrogrid.watershed(valley.dem, tmp_path / "a.csv", outlets=shapes, **options).path
    )
    assert [row["downstream_id"] for row in rows] == [0, 1, 2, 1]
    block = {(row, col) for row in range(10, 15) for col in range(4, 9)}
    expected = valley.catchments({1: {(25, 6)}, 2: block, 3: {(5, 6)}, 4: block}, whole=True)
    for row, cells in zip(rows, expected.values(), strict=True):
        assert row["z_mean"] == pytest.approx(np.mean([valley.filled[cell] for cell in cells]))
        along = textbook_columns.longest_path(cells, valley.receivers, valley.spacing)[1]
        assert row["path_m"] == pytest.approx(along[-1])

    bank = shapely.LineString([valley.xy((20, 2)), valley.xy((28, 2))])
    with pytest.raises(hydrogrid.OptionError, match=r"Outlet 2 .* only part of its water"):
        hydrogrid.watershed(valley.dem, tmp_path / "b.csv", outlets=[shapes[0], bank], **options)


def test_bad_outlets_are_left_out_by_name_and_the_rest_keep_their_numbers(valley, tmp_path, caplog):
    cells = [(99, 6), (20, 6), (0, 0), (20, 6), (10, 6), (20, 7)]
    gauges = valley.table(cells, site=["far", "lower", "void", "twin", "upper", "007"])
    options = {"outlets": gauges, "id": "site", "skip_bad": True, "snap_threshold": 30}
    rows = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "a.gpkg", **options).path)
    assert_catchments(valley, rows, {2: {(20, 6)}, 5: {(10, 6)}}, whole=False)
    assert [row["site"] for row in rows] == ["lower", "upper"]
    for fault, site in {"outside": "far", "on nodata": "void", "after snapping": "007"}.items():
        assert any(fault in line and f"Outlet {site} (line" in line for line in caplog.messages)
    assert "another's cell, and is left out: Outlet twin" in caplog.text
    assert np.unique(hydrogrid.watershed(valley.dem, **options).read()).tolist() == [0, 2, 5]
    rows = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "b.csv", whole=True, **options).path)
    assert [(row["id"], row["downstream_id"]) for row in rows] == [(2, 0), (4, 0), (5, 2), (6, 0)]


def test_a_feature_without_a_geometry_is_left_out_too(valley, caplog):
    places = [None, {"type": "Point", "coordinates": valley.xy((20, 6))}]
    features = [{"type": "Feature", "properties": {}, "geometry": place} for place in places]
    outlets = {"type": "FeatureCollection", "features": features}
    labels = hydrogrid.watershed(valley.dem, outlets=outlets, skip_bad=True).read()
    assert np.count_nonzero(labels == 2) == len(valley.above[20, 6])
    assert "for lack of coordinates, and is left out: Outlet 1 (feature 1" in caplog.text


@pytest.mark.parametrize("gap", [",", "NA,NA", "500065,"])
@pytest.mark.parametrize("as_frame", [False, True])
def test_a_row_without_coordinates_is_left_out_too(valley, tmp_path, caplog, gap, as_frame):
    lon, lat = pyproj.Transformer.from_crs(valley.where["crs"], 4326, always_xy=True).transform(
        *valley.xy((20, 6))
    )
    (path := tmp_path / "gauges.csv").write_text(f"site,lon,lat\nlost,{gap}\nkept,{lon},{lat}\n")
    options = {"outlets": pandas.read_csv(path) if as_frame else path, "id": "site"}
    with pytest.raises(hydrogrid.InputError, match="a coordinate"):
        hydrogrid.watershed(valley.dem, **options)
    labels = hydrogrid.watershed(valley.dem, skip_bad=True, **options).read()
    assert np.count_nonzero(labels == 2) == len(valley.above[20, 6])
    assert "for lack of coordinates, and is left out: Outlet lost (" in caplog.text


def test_if_no_outlet_is_left_the_error_is_about_one_with_coordinates(valley, tmp_path):
    (gauges := tmp_path / "gauges.csv").write_text("site,x,y\nlost,,\nfar,1,2\n")
    with pytest.raises(hydrogrid.InputError, match=r"Outlet 1, 2 \(line 3 .* lies outside"):
        hydrogrid.watershed(valley.dem, outlets=gauges, skip_bad=True)


def test_a_snap_in_cells_is_kept_in_metres_too(valley, tmp_path):
    outlets = [valley.xy((20, 8)), valley.xy((25, 6))]
    rows = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "a.csv", outlet=outlets).path)
    assert [row["moved_m"] for row in rows] == [valley.metres((20, 8), (20, 6)), 0]


@pytest.mark.parametrize(("ids", "told"), [([2, 1], True), ([1, 2], False)])
def test_numbers_that_could_pass_for_the_users_ids_get_a_notice(
    valley, tmp_path, caplog, ids, told
):
    gauges = valley.table([(20, 6), (10, 6)], id=ids)
    rows = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "a.csv", outlets=gauges).path)
    assert rows[1]["downstream_id"] == rows[0]["outlet"] == 1
    assert ("downstream_id refers to the column outlet" in caplog.text) == told
    hydrogrid.trace(valley.dem, tmp_path / "b.csv", sources=gauges)
    assert ("id numbers the sources from 1" in caplog.text) == told


def test_a_feature_of_several_points_is_one_outlet_with_a_notice(valley, caplog):
    points = {"type": "MultiPoint", "coordinates": [valley.xy((20, 6)), valley.xy((10, 6))]}
    outlets = {"type": "Feature", "properties": {}, "geometry": points}
    assert hydrogrid.watershed(valley.dem, outlets=outlets).read().max() == 1
    assert "several points: 1. Each is one outlet, and no outlet is snapped" in caplog.text


@pytest.mark.parametrize(("text", "area"), [("1,250", 1.25), ("1.250", 1250)])
def test_coordinates_with_decimal_commas_tell_how_to_read_areas(valley, tmp_path, text, area):
    (gauges := tmp_path / "gauges.csv").write_text(f"x;y;area\n500065,0;4999795,0;{text}\n")
    options = {"outlets": gauges, "snap": 0, "snap_area": "area"}
    (row,) = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "a.csv", **options).path)
    assert row["area_error"] == pytest.approx(row["total_area_km2"] / area - 1)


def test_hundreds_of_gauges_get_a_few_lines_of_notices(valley, tmp_path, caplog):
    gauges = valley.table(valley.cells, area=[1.0] * len(valley.cells))
    options = {"outlets": gauges, "snap": "20m", "snap_area": "area", "whole": True}
    rows = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "a.csv", **options).path)
    moved = sum(row["moved_m"] > 0 for row in rows)
    assert len(caplog.messages) == 13 and moved > 300
    assert " moved 20 m to the stream at " in caplog.messages[0]
    assert f"Other outlets that moved, none of them farther: {moved - 5}." in caplog.messages
    assert f"off by over 10%: {len(rows) - 5}." in caplog.text


@pytest.mark.parametrize(
    ("texts", "areas"),
    [
        (["0,02", "NA"], [0.02, math.nan]),
        (["1,200", "0.5"], [1200, 0.5]),
        (["1.200", "0,5"], [1200, 0.5]),
        (["1.200", " 2e-2"], [1.2, 0.02]),
        (["1\xa0200,5", "3"], [1200.5, 3]),
        (["1'200.5", "3"], [1200.5, 3]),
        (["1,200", "3"], [1200, 3]),
    ],
)
def test_known_areas_are_read_as_their_column_writes_numbers(valley, tmp_path, texts, areas):
    gauges = valley.table([(20, 6), (10, 6)], area=texts)
    options = {"outlets": gauges, "snap": 0, "snap_area": "area"}
    rows = rows_of(hydrogrid.watershed(valley.dem, tmp_path / "a.csv", **options).path)
    for row, area in zip(rows, areas, strict=True):
        assert row["area_error"] == pytest.approx(row["total_area_km2"] / area - 1, nan_ok=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--outlets gauges.csv --whole -o out.tif", "which a raster cannot hold"),
        ("--outlets gauges.csv --snap-area km2", "no column 'km2'. Give --snap-area one of: site,"),
        ("--outlets gauges.csv --id name", "no column 'name'. Give --id one of"),
        ("--outlet 500065,4999795 --snap-area area", "has no column besides its places"),
        (
            "--outlets gauges.csv --snap-area area --id site",
            "Outlet b (line 3 of gauges.csv) has '-9",
        ),
        ("--outlets whole.csv --snap-area comma", "may mark thousands or decimals"),
        ("--outlets gauges.csv --snap 3parsec", "a length such as 300m"),
        (
            "--outlets gauges.csv",
            "nodata cell of dem.tif (row 0, column 0). Move it to a cell that ",
        ),
        (
            "--outlet 1,2 --outlet 500065,4999795",
            "--point-crs. --skip-bad leaves such outlets out.",
        ),
        ("--outlet 1,2 --outlet 3,4 --skip-bad", "lies outside"),
        ("--outlet 500005,4999995 --skip-bad", "lies on a nodata cell"),
        ("--outlets halves.tif", "holds 0.5 at row 0, column 0"),
        ("--outlets zeros.tif", "marks no cell as an outlet"),
        ("--outlets corner.tif", "Outlet 7 of corner.tif lies on no valid cell"),
    ],
)
def test_a_mistake_gets_a_plain_error_and_leaves_nothing(
    valley, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(valley.folder)
    valley.table([(20, 6), (0, 0)], site="ab", area=[1, -999])
    (valley.folder / "whole.csv").write_text('x,y,comma\n500065,4999795,"1,200"\n')
    for name, values in {"halves": 0.5, "zeros": 0, "corner": 7 * np.isnan(valley.filled)}.items():
        write(f"{name}.tif", np.zeros(valley.filled.shape) + values)
    before = everything_in(valley.folder)
    assert run(["watershed", "dem.tif", "-o", "out.gpkg", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert everything_in(valley.folder) == before


def test_gauges_half_a_kilometre_off_ten_real_rivers_snap_by_their_areas(reference, tmp_path):
    tiles = [reference / "dems" / f"N{north}E011.hgt.zip" for north in (49, 50)]
    flow = hydrogrid.flow(tiles, voids="bridge", units="km2")
    areas, codes = flow.accumulation.read(), flow.direction.read()
    transform, geod = flow.direction.transform, pyproj.Geod(ellps="WGS84")
    rng, rivers, lines = np.random.default_rng(0), [], ["lon,lat,area"]
    inner = areas[20:-20, 20:-20]
    for index, size in enumerate(np.geomspace(5, 2500, 10)):
        river = tuple(rng.choice(np.argwhere(abs(inner / size - 1) < 0.1)) + 20)
        centre = transform @ (river[1] + 0.5, river[0] + 0.5)
        lon, lat, _ = geod.fwd(*centre, rng.uniform(0, 360), 500 - 20 * (index % 4))
        rivers.append(river)
        lines.append(f"{lon},{lat},{areas[river] * (1.03 if index % 2 else 0.97)}")
    (tmp_path / "gauges.csv").write_text("\n".join(lines))
    options = {"outlets": tmp_path / "gauges.csv", "snap": "600m", "snap_area": "area"}
    rows = rows_of(hydrogrid.watershed(flow, tmp_path / "out.csv", **options).path)

    def flows_to(cell, other):
        for _ in range(40):
            if cell == other or not codes[cell]:
                break
            cell = tuple(np.add(cell, STEPS[codes[cell]]))
        return cell == other

    for row, river in zip(rows, rivers, strict=True):
        cell = tuple(map(math.floor, ~transform @ (row["outlet_x"], row["outlet_y"])))[::-1]
        assert flows_to(cell, river) or flows_to(river, cell)
        assert row["total_area_km2"] == pytest.approx(areas[cell], rel=1e-6)
        assert abs(row["area_error"]) < 0.031 and row["moved_m"] <= 600


def test_a_rerun_whose_raster_is_written_still_tells_what_reaches_the_edge(
    tmp_path, monkeypatch, caplog
):
    """The labels are surveyed while they are written, which the rerun does not do again."""
    rows, cols = np.indices((20, 20))
    dem = write(tmp_path / "dem.tif", (abs(cols - 10) + 20.0 - rows).astype("f4"))
    with rasterio.open(dem) as dataset:
        outlets = [dataset.xy(15, 10), dataset.xy(5, 10)]
    job = partial(hydrogrid.watershed, dem, outlet=outlets, snap=0, cluster_size=8)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(through, "report_cut_off", Mock(side_effect=KeyboardInterrupt))
        job(tmp_path / "labels.tif")
    result = job(tmp_path / "labels.tif")
    assert "write watershed" not in result.stats["phases"]
    assert "2 catchments reach the edge" in caplog.text
    assert result.read()[:, 10].tolist() == [2] * 6 + [1] * 10 + [0] * 4
