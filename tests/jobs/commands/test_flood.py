import csv
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import from_origin
from scipy import ndimage

import hydrogrid
from hydrogrid import cli
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.products.floods import pieces
from tests import textbook, textbook_rivers
from tests.along_the_flow import NAMES, sites
from tests.rasters import UTM, everything_in, hills, read, write
from tests.textbook_conditioning import EIGHT, enclosed_voids

POLDER = np.array([[9, 9, 9, 9, 9, 9], [0, 1, 5, 1, 2, 9], [9, 9, 9, 9, 9, 9]], np.float32)
IN_POLDER = (500035, 4999985)


def spread(z, level, starts, crossing=False):
    """The depths, where water reaches the low components that hold one of the `starts`."""
    z = z.astype(float)
    parts, _ = ndimage.label((z < level) | crossing, EIGHT)
    wet = np.isin(parts, parts[starts & (parts > 0)])
    return np.where(wet | np.isnan(z), level - z, 0)


def outlets(invalid):
    return ndimage.binary_dilation(invalid, EIGHT, border_value=1) & ~invalid


def rows_of(path):
    with open(path, newline="") as file:
        return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]


def assert_wet_areas(path, depths, areas):
    parts, count = ndimage.label(depths > 0, EIGHT)
    expected = [
        (number, areas[at].sum(), (areas * depths)[at].sum(), depths[at].max())
        for number in range(1, count + 1)
        for at in [parts == number]
    ]
    found = rows_of(path)
    assert all(list(row) == ["id", "area_m2", "volume_m3", "max_depth"] for row in found)
    assert_allclose([list(row.values()) for row in found], expected, 1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_level_floods_the_components_that_scipy_finds(name, tmp_path):
    for number, site in enumerate(sites(name)):
        z, voids = site.z, enclosed_voids(site.z)
        heights = np.unique(z[~np.isnan(z)])
        level = float(heights[max(len(heights) * 2 // 5, 1)])  # some cells lie exactly at it
        marks = site.rng.random(z.shape) < 0.01
        marks.flat[np.nanargmin(z)] = True
        for given, expected in (
            ({}, spread(z, level, outlets(np.isnan(z)))),
            ({"voids": "bridge"}, spread(z, level, outlets(np.isnan(z) & ~voids), voids)),
            ({"sources": marks}, spread(z, level, marks)),
            ({"sources": marks, "voids": "bridge"}, spread(z, level, marks, voids)),
        ):
            given |= {"level": level, **site.where}
            for side in (4, 8):
                found = hydrogrid.flood(z, cluster_size=side, **given).read()
                assert_array_equal(found, expected.astype(np.float32), strict=True)
            table = tmp_path / f"{number}.csv"
            hydrogrid.flood(z, table, cluster_size=4, overwrite=True, **given)
            assert_wet_areas(table, expected, site.areas)


def by_stage(flow, streams, stage_of):
    """Walk down from each cell to its first stream cell, which gives the height and the link."""
    filled, codes = flow.filled.read().astype(float), flow.direction.read()
    receivers, depths = textbook.receivers(codes), np.full(codes.shape, np.nan)
    links = textbook_rivers.links(codes, streams)
    link_of = {cell: number for number, (own, _) in enumerate(links, 1) for cell in own}
    for start in receivers:
        cell = start
        while cell and cell not in link_of:
            cell = receivers[cell]
        depths[start] = (
            max(stage_of(link_of[cell]) - filled[start] + filled[cell], 0) if cell else 0
        )
    return depths, len(links)


@pytest.mark.parametrize("name", NAMES)
def test_a_stage_floods_what_a_walk_to_the_streams_finds(name, tmp_path):
    for site in sites(name):
        flow = hydrogrid.flow(site.z, **site.where)
        streams = flow.accumulation.read() >= 3
        expected, count = by_stage(flow, streams, lambda link: 2)
        found = hydrogrid.flood(site.z, stage=2, threshold=3, cluster_size=4, **site.where)
        assert_allclose(found, expected, 0, 1e-6)
        assert_array_equal(found.read() > 0, expected > 0)

        stages = {link: site.rng.integers(0, 20) / 4 for link in range(1, count + 1) if link % 5}
        expected, _ = by_stage(flow, streams, lambda link, stages=stages: stages.get(link, 0))
        found = hydrogrid.flood(flow, stage=stages, streams=streams, cluster_size=8)
        assert_allclose(found, expected, 0, 1e-6)
        table = tmp_path / "wet.csv"
        given = {"raster": tmp_path / "depth.tif", "cluster_size": 4, "overwrite": True}
        hydrogrid.flood(flow, table, stage=stages, threshold=3, **given)
        assert_array_equal(read(given["raster"]), found)
        assert_wet_areas(table, found.read().astype(float), site.areas)


def test_polygons_cover_the_wet_cells_and_carry_the_tables_columns(tmp_path):
    z, given = hills(40, 60), {"level": 47.5, "cluster_size": 8, **UTM}
    z[:, 30] = z[20] = 99
    depths = hydrogrid.flood(z, **given)
    assert (depths.source.band.description, depths.source.band.units) == ("Water depth", "m")
    z[5:9, 3:6], given["level"] = 99, 70
    wet = hydrogrid.flood(z, **given).read() > 0
    _, _, shapes, columns = pyogrio.raw.read(hydrogrid.flood(z, tmp_path / "wet.gpkg", **given))
    rows = rows_of(hydrogrid.flood(z, tmp_path / "wet.csv", **given))
    assert len(rows) > 2
    assert_allclose(np.transpose(columns), [list(row.values()) for row in rows])
    shapes, (down, across) = shapely.from_wkb(shapes), np.indices(z.shape) + 0.5
    assert_allclose(shapely.area(shapes), columns[1])
    centres = 500000 + 10 * across, 5000000 - 10 * down
    assert_array_equal(shapely.contains_xy(shapely.union_all(shapes), *centres), wet)


@pytest.mark.filterwarnings("ignore:Several features with id")  # GDAL takes it for GeoJSON's own
@pytest.mark.parametrize(("side", "suffix"), [(4, "gpkg"), (8, "fgb"), (32, "geojson")])
def test_areas_with_many_corners_are_cut_along_squares(side, suffix, tmp_path, monkeypatch, caplog):
    z = np.random.default_rng(3).random((40, 44)).astype(np.float32)
    given = {"level": 0.375, "sources": z < 1, "cluster_size": side, **UTM}
    whole = pyogrio.raw.read(hydrogrid.flood(z, tmp_path / "whole.gpkg", **given))[2]
    corners = [
        sum(len(ring.coords) - 1 for part in outline.geoms for ring in shapely.get_rings(part))
        for outline in shapely.from_wkb(whole)
    ]
    assert "are cut" not in caplog.text
    monkeypatch.setattr(pieces, "MOST_CORNERS", most := sorted(corners)[-4])
    monkeypatch.setattr(pieces, "SQUARE", 8)
    (down, across), depths = np.indices(z.shape), 0.375 - z.astype(float)
    parts, expected = ndimage.label(depths > 0, EIGHT)[0], []
    for number, count in enumerate(corners, 1):
        squares = (down // 8 * 6 + across // 8) * (count > most)
        for square in np.unique(squares[parts == number]):
            at = (parts == number) & (squares == square)
            middle = 500005 + 10 * across[at].mean(), 4999995 - 10 * down[at].mean()
            expected.append(
                (number, 100 * at.sum(), 100 * depths[at].sum(), depths[at].max(), *middle)
            )
    _, _, shapes, columns = pyogrio.raw.read(
        hydrogrid.flood(z, tmp_path / f"cut.{suffix}", **given)
    )
    middles = shapely.get_coordinates(shapely.centroid(shapely.from_wkb(shapes)))
    assert len(expected) > len(corners) + 6 and "are cut along squares" in caplog.text
    found = np.column_stack([*columns, middles]).tolist()
    assert_allclose(
        *(sorted(rows, key=lambda row: (row[0], row[3])) for rows in (found, expected)), 1e-9
    )


@pytest.mark.parametrize(
    ("stored", "profile", "options", "metres"),
    [
        (np.float32([0, 0.6, 0.7, 0.8]), {}, {}, 0.7),
        (np.int16([0, 28, 29, 30]), {"scale": 0.01}, {}, 0.29),
        (np.int16([0, -28, -29, -30]), {"scale": -0.01}, {}, 0.29),
        (np.int16([0, 6, 7, 8]), {}, {"z_unit": "ft"}, 7 * 0.3048),
        (np.float64([0, 6, 7, 8]), {}, {"z_unit": "dm"}, 0.7),
    ],
)
def test_ground_exactly_at_the_water_is_dry_in_any_unit(stored, profile, options, metres, tmp_path):
    dem = write(tmp_path / "dem.tif", stored[None], **profile)
    expected = [np.maximum(metres * (1 - stored / stored[2]), 0)]
    for kind in ({"level": metres}, {"stage": metres, "threshold": 4}):
        assert_allclose(hydrogrid.flood(dem, **kind, **options), expected, 1e-5)


def test_whole_numbers_are_compared_exactly_and_an_offset_counts(tmp_path):
    dem = write(tmp_path / "dem.tif", np.int16([[3000, 3001]]))
    assert_allclose(hydrogrid.flood(dem, level=3000.00001), [[1e-5, 0]], 1e-6)
    with rasterio.open(dem, "r+") as dataset:
        dataset.scales, dataset.offsets = [0.5], [-1502]
    assert_array_equal(hydrogrid.flood(dem, level=-1), [[1, 0.5]])


def test_a_raster_stored_south_to_north_gives_the_same(tmp_path):
    z, upward = hills(30, 40), UTM["transform"] * from_origin(0, 30, 1, 1)
    dem = write(tmp_path / "dem.tif", z[::-1], transform=upward)
    for given in ({"level": 60, "source": (500015, 4999985)}, {"stage": {2: 3}, "threshold": 20}):
        expected = hydrogrid.flood(z, **given, **UTM).read()
        assert 0 < (expected > 0).mean() < 1
        assert_array_equal(hydrogrid.flood(dem, cluster_size=8, **given).read()[::-1], expected)


def test_a_culvert_lets_water_through_and_holds_none():
    def middle(**given):
        return hydrogrid.flood(POLDER, level=3, **given, **UTM).read()[1].tolist()

    under_dike = np.zeros(POLDER.shape)
    under_dike[1, 1:3] = 1
    assert middle() == middle(burn=under_dike, burn_depth=2) == [3, 2, 0, 0, 0, 0]
    assert middle(burn=under_dike, burn_depth=2.5) == middle(breach=3) == [3, 2, 0, 2, 1, 0]
    assert middle(source=IN_POLDER) == [0, 0, 0, 2, 1, 0]
    assert_array_equal(middle(sea_level=0), [np.nan, 2, 0, 0, 0, 0])


def test_a_stage_stands_on_real_ground_under_a_burn(tmp_path):
    z, burn = np.array([[9.0, 7, 4, 3]]), {"burn": np.array([[0, 0, 1, 1]]), "burn_depth": 50}
    hydrogrid.flow(z, tmp_path / "flow", **burn)
    for terrain, given in ((z, burn), (tmp_path / "flow", {})):
        assert_array_equal(hydrogrid.flood(terrain, stage=4, threshold=3, **given), [[0, 1, 4, 4]])


def test_what_is_doubtful_about_a_level_is_said(caplog):
    def said(z, **given):
        caplog.clear()
        hydrogrid.flood(z, **given, **UTM)
        return " ".join(caplog.messages)

    holed = np.where(POLDER == 2, np.nan, POLDER)
    assert "count as sea, and flood 1 cell that" in said(holed, level=3)
    assert said(holed, level=3, voids="bridge") == said(holed, level=6) == ""
    assert said(POLDER, level=3, source=IN_POLDER) == ""
    assert "first at row 1, column 0" in said(POLDER, level=6, source=IN_POLDER)
    assert "first at row 1, column 3" in said(holed, level=3, source=IN_POLDER)
    assert "nothing is flooded" in said(POLDER, level=0)
    assert "neither starts nor ends" in said(POLDER, level=3, sinks=[IN_POLDER])
    reservoir = shapely.box(500022, 4999982, 500048, 4999988)
    assert "Of 3 source cells, 1 are" in said(POLDER, level=3, sources=reservoir)


def test_no_wet_area_gives_an_empty_file(tmp_path):
    assert rows_of(hydrogrid.flood(POLDER, tmp_path / "dry.csv", level=-1, **UTM)) == []
    dry = hydrogrid.flood(POLDER, tmp_path / "dry.gpkg", level=-1, **UTM)
    assert pyogrio.read_info(dry.path)["features"] == 0


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({}, OptionError, "either --level"),
        ({"level": 1, "stage": 1}, OptionError, "but not both"),
        ({"level": float("inf")}, OptionError, "--level is inf"),
        ({"level": 3, "threshold": 5}, OptionError, "--threshold goes with --stage"),
        ({"stage": 3, "source": IN_POLDER}, OptionError, "--source goes with --level"),
        ({"level": 3, "raster": "more.tif"}, OptionError, "--raster adds a raster to"),
        ({"stage": 3}, OptionError, "--threshold"),
        ({"stage": -1, "threshold": 1}, OptionError, "--stage is -1"),
        ({"stage": {99: 1}, "threshold": 1}, InputError, "names link 99, but the streams"),
        ({"level": 1, "source": IN_POLDER}, InputError, "height of 1 m, which is not below"),
        ({"level": 0.2, "source": IN_POLDER, "z_unit": "ft"}, InputError, "height of 0.3048 m"),
        ({"level": 3, "sources": POLDER == 9}, InputError, "None of the 13 source cells"),
        ({"level": 3, "sources": POLDER * 0}, InputError, "No cell"),
        ({"level": 3, "source": IN_POLDER, "nodata": 1}, InputError, "lies on an invalid cell"),
    ],
)
def test_a_mistake_is_refused_and_leaves_nothing(given, error, message, tmp_path):
    with pytest.raises(error, match=message):
        hydrogrid.flood(POLDER, tmp_path / "out.tif", **given, **UTM)
    assert everything_in(tmp_path) == []


def test_a_level_refuses_what_flow_has_filled(tmp_path):
    flow = hydrogrid.flow(POLDER, tmp_path / "flow")
    for terrain in (flow, tmp_path / "flow", [tmp_path / "flow"]):
        with pytest.raises(InputError, match="every hollow is filled"):
            hydrogrid.flood(terrain, level=3)


def test_the_table_of_streams_serves_once_it_has_stages(tmp_path, caplog):
    dem, table = write(tmp_path / "dem.tif", hills(30, 40)), tmp_path / "links.csv"
    header, *rows = Path(hydrogrid.streams(dem, table, threshold=20)).read_text().splitlines()
    rows = [f"{row},{'' if row.startswith('2,') else 1.5}" for row in rows[:-1]]
    table.write_text("\n".join([f"{header},stage", *rows]))
    line = f"flood {dem} --stage {table} --threshold 20 -o {tmp_path / 'out.tif'} --quiet"
    assert cli.run(line.split()) == 0
    everywhere = hydrogrid.flood(dem, stage=1.5, threshold=20).read()
    found = read(tmp_path / "out.tif")
    assert (found != everywhere).any() and not found[found != everywhere].any()
    hydrogrid.flood(dem, stage=table, threshold=20)
    count = len(rows) + 1
    assert f"no stage for 2 of the {count} links: links 2, {count}." in caplog.text
    with pytest.raises(hydrogrid.HydrogridError, match="input"):
        hydrogrid.flood(dem, table, stage=table, threshold=20, overwrite=True)


def test_a_data_frame_of_stages_may_have_its_ids_as_the_index():
    table = pytest.importorskip("pandas").DataFrame({"id": [1], "stage": [4.0]}).set_index("id")
    depths = hydrogrid.flood(np.array([[9, 7, 4, 3]]), stage=table, threshold=3, **UTM)
    assert depths.read().tolist() == [[0, 1, 4, 4]]
