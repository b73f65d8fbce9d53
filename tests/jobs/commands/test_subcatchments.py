"""`subcatchments`, and what it shares with other commands: mapped streams, and outlets."""

import csv
from itertools import cycle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.features import rasterize
from rasterio.transform import Affine

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.hydrology.outlines import polygons
from hydrogrid.hydrology.products import links as gathering
from hydrogrid.hydrology.products.rivers import link_table
from tests import textbook, textbook_rivers
from tests.jobs.commands.test_rivers import (
    DEGREES,
    OBLONG,
    assert_links,
    features,
    random_forest,
    spacing,
)
from tests.jobs.inputs.columns.test_column_values import Site
from tests.rasters import SAMPLES, UTM, everything_in, hills, read, write
from tests.terrains import TERRAINS
from tests.textbook_streams import first_stream_cells, paths, with_downstream

GROUND = ["noise_with_nodata", "terraces", "corner_flats_4", "spiral", "invalid_blocks", "one_row"]
SITES = list(zip(GROUND, cycle((4, 8)), cycle((OBLONG, DEGREES, DEGREES))))


def routed(name, side, place):
    """A terrain, its filled surface and its directions."""
    z = TERRAINS[name](np.random.default_rng(side + 1))
    filled = textbook.fill(z)
    return z, filled, textbook.directions(filled, *spacing(z.shape, place)[:2])


def table(path):
    with open(path) as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def assert_subcatchments(folder, codes, mask, place, **given):
    """Both forms of `subcatchments`, and the lines of `streams`, are those of a walk."""
    links, given = textbook_rivers.links(codes, mask), given | place
    ids = {cell: number for number, (cells, _) in enumerate(links, 1) for cell in cells}
    reached = {cell: ids[first] for cell, first in first_stream_cells(codes, mask).items()}
    labels = textbook_rivers.raster(reached, codes.shape, 0)
    assert_array_equal(hydrogrid.subcatchments(**given).read(), labels)

    shapes, columns = features(hydrogrid.subcatchments(output=folder / "areas.gpkg", **given))
    assert list(columns) == ["id", "downstream_id", "strahler", "area_km2", "total_area_km2"]
    painted = zip(shapes, columns["id"].tolist(), strict=True)
    assert_array_equal(rasterize(painted, codes.shape, transform=place["transform"]), labels)
    area = np.broadcast_to(spacing(codes.shape, place).area[:, None], codes.shape) / 1e6
    assert_allclose(columns["area_km2"], np.bincount(labels.ravel(), area.ravel())[1:], rtol=1e-9)

    assert_links(lines := hydrogrid.streams(output=folder / "l.gpkg", **given), codes, mask, place)
    of_lines = features(lines)[1]
    for name in ("id", "downstream_id", "strahler"):
        assert_array_equal(columns[name], of_lines[name])
    assert_array_equal(columns["total_area_km2"], of_lines["area_km2"])
    return of_lines


def assert_drops(columns, codes, mask, metres):
    links = textbook_rivers.links(codes, mask)
    drops = np.array([metres[cells[0]] - metres[below or cells[-1]] for cells, below in links])
    assert_allclose(columns["drop_m"], drops, rtol=1e-12, atol=1e-12)
    lengths = np.where(columns["length_m"] > 0, columns["length_m"], np.inf)
    assert_allclose(columns["slope"], drops / lengths, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("name", "side", "place"), SITES)
def test_subcatchments_and_drops_equal_the_textbook(tmp_path, name, side, place):
    z, filled, codes = routed(name, side, place)
    mask = textbook.accumulate(codes) >= 3
    given = {"terrain": z, "threshold": 3, "cluster_size": side, "z_unit": "ft"}
    lines = assert_subcatchments(tmp_path, codes, mask, place, **given)
    assert_drops(lines, codes, mask, filled * 0.3048)


@pytest.mark.parametrize(("name", "side", "place"), SITES)
def test_mapped_streams_run_on_downstream(tmp_path, name, side, place):
    z, filled, codes = routed(name, side, place)
    marks = np.random.default_rng(side).choice(
        [0, np.nan, -2.5, 7], z.shape, p=[0.5, 0.4, 0.05, 0.05]
    )
    mask = with_downstream(codes, np.nan_to_num(marks) != 0)
    given = {"terrain": z, "streams": marks, "cluster_size": side}
    assert_subcatchments(tmp_path, codes, mask, place, **given)
    orders = textbook_rivers.orders(codes, mask)[0]
    assert_array_equal(hydrogrid.streams(**given, **place).read(), orders)
    above = {
        cell: filled[cell] - filled[to] for cell, to in first_stream_cells(codes, mask).items()
    }
    expected = textbook_rivers.raster(above, z.shape, np.nan)
    assert_allclose(hydrogrid.hand(**given, **place).read(), expected, rtol=1e-6)


@pytest.mark.parametrize(("name", "side", "place"), SITES[:3])
def test_each_subcatchment_is_described_as_a_walk_would(tmp_path, name, side, place):
    site = Site(tmp_path, TERRAINS[name](np.random.default_rng(side)), place)
    links = textbook_rivers.links(site.codes, textbook.accumulate(site.codes) >= 9)
    cells = site.catchments({cell: n for n, (own, _) in enumerate(links, 1) for cell in own})
    given = {"threshold": 9, "cluster_size": side} | site.options()
    path = hydrogrid.subcatchments(site.file("z"), tmp_path / "areas.gpkg", **given)
    site.check(features(path)[1], cells)


def through(codes, cells):
    """The directions of what drains through some cells, and nodata elsewhere."""
    kept = {cell: codes[cell] for cell, path in paths(codes).items() if set(path) & set(cells)}
    return textbook_rivers.raster(kept, codes.shape, textbook.NODATA)


@pytest.mark.parametrize(("name", "side", "place"), SITES[:5])
def test_outlets_keep_only_what_drains_through_them(tmp_path, name, side, place):
    z, filled, codes = routed(name, side, place)
    counts = textbook.accumulate(codes)
    inland = np.argwhere((counts >= 4) & (codes != 0))
    inland = inland[np.argsort(-counts[tuple(inland.T)], kind="stable")]
    cells = [tuple(inland[at]) for at in (0, 1, len(inland) // 2, -1)]  # nested, and apart
    kept = through(codes, cells)
    mask = (counts >= 2) & (kept != textbook.NODATA)
    outlets = [place["transform"] * (col + 0.5, row + 0.5) for row, col in cells]
    given = {"terrain": z, "threshold": 2, "outlet": outlets, "snap": 0, "cluster_size": side}
    assert_drops(assert_subcatchments(tmp_path, kept, mask, place, **given), kept, mask, filled)
    orders = textbook_rivers.orders(kept, mask)[0]
    assert_array_equal(hydrogrid.streams(**given, **place).read(), orders)


def test_a_lake_as_the_outlet_keeps_what_reaches_it(tmp_path):
    codes = random_forest(np.random.default_rng(3), (21, 26))
    lake = shapely.box(500060, 5000000 - 7 * 9, 500110, 5000000 - 7 * 5)
    kept = through(codes, [(row, col) for row in range(5, 9) for col in range(6, 11)])
    mask = (textbook.accumulate(codes) >= 3) & (kept != textbook.NODATA)
    given = {"direction": codes, "threshold": 3, "outlets": lake, "cluster_size": 4}
    assert_subcatchments(tmp_path, kept, mask, OBLONG, **given)


def test_a_snapped_gauge_gives_the_catchment_of_watershed(tmp_path):
    flow = hydrogrid.flow(SAMPLES / "jacksboro.tif")
    gauge = {"outlet": (-84.308, 36.236), "snap": "300m"}
    inside = hydrogrid.watershed(flow, **gauge).read() > 0
    assert_array_equal(hydrogrid.subcatchments(flow, threshold=200, **gauge).read() > 0, inside)
    path = hydrogrid.subcatchments(flow, tmp_path / "a.csv", threshold=200, describe=True, **gauge)
    columns = table(path)
    (last,) = np.flatnonzero(columns["downstream_id"] == 0)
    assert columns["total_area_km2"][last] == pytest.approx(columns["area_km2"].sum(), rel=1e-9)
    assert columns["z_min"][last] == flow.filled.read()[inside].min()


def test_an_outlet_off_the_streams_is_named(caplog):
    z, given = np.array([[6.0, 5, 4, 3, 2, 1]] * 2), {"threshold": 4, "snap": 0} | UTM
    wet, dry = (500045, 4999995), (500015, 4999985)
    found = hydrogrid.subcatchments(z, outlet=[wet, dry], **given)
    assert found.read().tolist() == [[1, 1, 1, 1, 1, 0], [0] * 6]
    assert "No stream drains through: Outlet 500015, 4999985" in caplog.text
    for job in (hydrogrid.subcatchments, hydrogrid.streams):
        with pytest.raises(hydrogrid.OptionError, match=r"No stream drains.*--snap-threshold 4 "):
            job(z, outlet=dry, **given)
        with pytest.raises(hydrogrid.OptionError, match="--snap-area names a column of --outlets"):
            job(z, snap_area="area", **given)


@pytest.mark.parametrize(("run_length", "batch"), [(1, 50), (7, 2**18), (2**15, 20)])
def test_links_and_polygons_keep_in_step_across_batches(tmp_path, monkeypatch, run_length, batch):
    monkeypatch.setattr(link_table, "RUN", run_length)
    monkeypatch.setattr(polygons, "_LARGEST_BATCH", batch)
    codes = random_forest(np.random.default_rng(run_length), (23, 30))
    given = {"direction": codes, "threshold": 1, "cluster_size": 8}
    lines = assert_subcatchments(tmp_path, codes, codes != textbook.NODATA, OBLONG, **given)
    assert "drop_m" not in lines and "slope" not in lines


def test_a_link_that_spans_several_runs_keeps_its_drop(tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "RUN", 3)
    z = hills(30, 40)
    codes = textbook.directions(filled := textbook.fill(z))
    path = hydrogrid.streams(z, tmp_path / "links.csv", threshold=20, cluster_size=8, **UTM)
    assert_drops(table(path), codes, textbook.accumulate(codes) >= 20, filled)


def test_drops_are_given_where_heights_are_known(tmp_path):
    z, folder = hills(30, 40), tmp_path / "flow"
    scaled = write(tmp_path / "dem.tif", (-4 * z).astype(np.int16), scale=-0.25)
    flow = hydrogrid.flow(scaled, folder)

    def links(*terrain, **given):
        path = tmp_path / "links.csv"
        return table(hydrogrid.streams(*terrain, output=path, threshold=9, overwrite=True, **given))

    expected = links(z, **UTM)
    assert list(expected)[-3:] == ["area_km2", "drop_m", "slope"] and expected["drop_m"].any()
    for terrain in (scaled, folder, flow):
        np.testing.assert_equal(links(terrain), expected)
    del expected["drop_m"], expected["slope"]
    np.testing.assert_equal(links(direction=folder / "direction.tif"), expected)
    (folder / "filled.tif").unlink()
    np.testing.assert_equal(links([folder]), expected)


def test_a_link_that_ends_in_a_bridged_void_has_no_drop(tmp_path, caplog):
    z = np.add.outer(np.arange(12.0, 0, -1), 3 * np.abs(np.arange(-4, 5)))
    z[5:7, 3:6] = np.nan
    flow = hydrogrid.flow(z, voids="bridge", **UTM)
    codes, mask = flow.direction.read(), flow.accumulation.read() >= 2
    for terrain, given in ((flow, {}), (z, {"voids": "bridge"} | UTM)):
        path = tmp_path / f"{len(given)}.csv"
        columns = table(hydrogrid.streams(terrain, path, threshold=2, cluster_size=4, **given))
        assert 0 < np.isnan(columns["drop_m"]).sum() < len(columns["id"])
        assert_drops(columns, codes, mask, flow.filled.read())
        assert f"no drop_m or slope: {np.isnan(columns['slope']).sum()}." in caplog.text


def test_every_form_of_the_same_streams_gives_the_same_ids(tmp_path, caplog):
    flow = hydrogrid.flow(hills(40, 50), **DEGREES)
    expected = hydrogrid.subcatchments(flow, threshold=15).read()
    for streams in (
        flow.accumulation.read() >= 15,
        flow.accumulation >= 15,
        hydrogrid.streams(flow, threshold=15),
        hydrogrid.streams(flow, tmp_path / "lines.gpkg", threshold=15),
    ):
        found = hydrogrid.subcatchments(flow, streams=streams, cluster_size=8)
        assert_array_equal(found.read(), expected)
    assert "--streams" not in caplog.text


def test_rows_stored_south_to_north_give_the_same():
    z, marks = hills(30, 41), np.random.default_rng(0).random((30, 41)) < 0.03
    flipped = {"crs": UTM["crs"], "transform": Affine(10, 0, 500000, 0, 10, 5000000 - 300)}
    found = hydrogrid.subcatchments(z[::-1], streams=marks[::-1], cluster_size=8, **flipped)
    assert_array_equal(found.read()[::-1], hydrogrid.subcatchments(z, streams=marks, **UTM).read())


def test_a_line_across_the_slope_gets_a_notice(caplog):
    z = np.add.outer(np.arange(10.0, 0, -1), np.zeros(8))
    line = shapely.LineString([(500015, 4999975), (500055, 4999975)])
    expected = np.zeros(z.shape)
    expected[2:, 1:6] = 1
    assert_array_equal(hydrogrid.streams(z, streams=line, cluster_size=4, **UTM).read(), expected)
    assert "cover 5 cells, and the cells downstream of them add 35" in caplog.text


def test_a_lake_as_a_polygon_is_stream_throughout():
    z = np.hypot(*np.mgrid[-5:6, -5:6]) * -1  # a cone, whose top no other cell drains through
    lake = shapely.box(500022, 4999912, 500088, 4999978)
    orders = hydrogrid.streams(z, streams=lake, cluster_size=4, **UTM).read()
    assert orders[2:9, 2:9].all()


def test_streams_that_cannot_be_used_are_refused(tmp_path, capsys):
    z = hills(12, 14)
    z[0] = np.nan
    dem, none = write(tmp_path / "dem.tif", z), write(tmp_path / "none.tif", np.zeros(z.shape))
    lost = write(tmp_path / "lost.tif", np.isnan(z).astype(np.uint8))
    other, before = write(tmp_path / "other.tif", np.ones((5, 5))), everything_in(tmp_path)
    for message, arguments in {
        "either by --threshold T": [],
        "but not by both": ["--threshold", 5, "--streams", lost],
        "it marks none": ["--streams", none],
        "all 14 that it marks are nodata": ["--streams", lost],
        "Give --resample": ["--streams", other],
    }.items():
        for command in ("subcatchments", "streams", "hand"):
            assert run(list(map(str, [command, dem, *arguments, "-o", tmp_path / "o.tif"]))) == 1
            assert message in capsys.readouterr().err
    assert everything_in(tmp_path) == before


def test_subcatchments_agree_with_taudem(reference, tmp_path):
    given = {"direction": reference / "taudem/enop.tif", "encoding": "taudem", "cluster_size": 64}
    given["streams"] = reference / "taudem/enosrc.tif"
    theirs = read(reference / "taudem/enow.tif", masked=True)
    ours = hydrogrid.subcatchments(**given).read()[~theirs.mask]
    pairs = np.unique([ours, theirs.compressed()], axis=1)
    assert pairs[0].tolist() == list(range(1, 54)) and len(set(pairs[1])) == 53
