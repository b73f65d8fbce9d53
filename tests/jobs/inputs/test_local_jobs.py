"""From a flow folder, `watershed` and `trace` read only the clusters that they need."""

import itertools
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely

import hydrogrid
from hydrogrid.engine import budget
from hydrogrid.engine.ingest import Reader
from hydrogrid.jobs.inputs.outlets import local_job
from hydrogrid.jobs.inputs.outlets.local_job import LocalJob
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.part import Part
from tests import textbook
from tests.dask_cluster import DaskCluster
from tests.rasters import UTM, everything_in, hills, read
from tests.textbook_catchments import DEGREES, rows_of


@pytest.fixture
def boxes(monkeypatch):
    """The file and the box of every read."""
    seen, original = [], Reader.read

    def noting(reader, box, *rest):
        seen.append((Path(reader.source.name).stem, box))
        return original(reader, box, *rest)

    monkeypatch.setattr(Reader, "read", noting)
    return seen


def clusters_read(boxes, side):
    found = {}
    for name, box in boxes:
        assert max(box.shape) <= side
        found.setdefault(name, set()).add((box.row // side, box.col // side))
    boxes.clear()
    return found


def centre(cell, where=UTM):
    return where["transform"] @ (cell[1] + 0.5, cell[0] + 0.5)


@pytest.mark.parametrize("side", [4, 8])
def test_only_the_clusters_of_a_catchment_or_a_path_are_read(tmp_path, boxes, side):
    flow = tmp_path / "flow"
    hydrogrid.flow(hills(120, 150), flow, **UTM)
    counts, codes = read(flow / "accumulation.tif"), read(flow / "direction.tif")
    outlet = tuple(np.argwhere((counts > 500) & (counts < 700))[0])
    inside = hydrogrid.watershed(flow, outlet=centre(outlet), snap=0).read()
    around = {
        ((row + down) // side, (col + right) // side)
        for row, col in np.argwhere(inside).tolist()
        for down, right in textbook.STEPS.values()
        if 0 <= row + down < 120 and 0 <= col + right < 150
    }
    boxes.clear()
    options = {"snap": 1, "describe": True, "longest_path": tmp_path / "path.gpkg"}
    hydrogrid.watershed(
        flow, tmp_path / "a.gpkg", outlet=centre(outlet), cluster_size=side, **options
    )
    assert len(boxes) <= 3 * len(around) + 5
    found = clusters_read(boxes, side)
    assert found["direction"] == found["filled"] == around and len(found["accumulation"]) <= 4

    receivers, cell, path = textbook.receivers(codes), (60, 70), set()
    while cell:
        path.add((cell[0] // side, cell[1] // side))
        cell = receivers[cell]
    hydrogrid.trace(flow, tmp_path / "b.csv", source=centre((60, 70)), cluster_size=side)
    assert len(path) > 5
    assert clusters_read(boxes, side) == dict.fromkeys(
        ["direction", "filled", "accumulation"], path
    )


def valleys(rng, voids):
    """Many small basins, so that a few gauges leave most of the raster alone."""
    row, col = np.indices((72, 88))
    z = np.round(3 * abs(col % 22 - 11) + np.minimum(row, 71 - row) + rng.normal(0, 2, row.shape))
    if voids:
        z[8:11, 8:15] = z[20, 30:37] = z[60:62, 10:12] = z[:3, 50:60] = np.nan
    return z


def both_ways(command, folder, monkeypatch, caplog, output, **options):
    """The rows and the notices of a job on a part, and of the same on the whole raster."""
    results, finish = [], LocalJob._finish
    for searching in (True, False):
        caplog.clear()
        with monkeypatch.context() as patch:
            grids = []
            patch.setattr(
                LocalJob, "_finish", lambda job, to=grids: to.append(job.engine.grid) or finish(job)
            )
            if searching:
                patch.setattr(LocalJob, "_most_clusters", 10**6)
            else:
                patch.setattr(local_job, "_can_be_searched", lambda _: False)
            rows = rows_of(command(folder, output, overwrite=True, **options).path)
        assert isinstance(grids[0], Part) == searching
        results.append((rows, list(caplog.messages), grids[0].count))
    (rows, notices, some), (expected, whole_notices, all_of_them) = results
    assert notices == whole_notices and some < all_of_them
    for ours, theirs in zip(rows, expected, strict=True):
        assert all(ours.pop(key, None) == theirs.pop(key, None) for key in ("shape", "area"))
        assert ours == pytest.approx(theirs, rel=1e-12, nan_ok=True)
    return notices


@pytest.mark.parametrize(
    ("where", "side", "voids", "routing"),
    [
        (UTM, 4, False, {"encoding": "taudem"}),
        (UTM, 8, True, {}),
        (UTM, 4, True, {"method": "mfd", "encoding": "saga"}),
        (DEGREES, 4, True, {}),
        (DEGREES, 8, True, {"voids": "bridge"}),
    ],
)
def test_a_part_gives_what_the_whole_raster_gives(
    tmp_path, monkeypatch, caplog, where, side, voids, routing
):
    rng, flow = np.random.default_rng(side), tmp_path / "flow"
    hydrogrid.flow(valleys(rng, voids), flow, **where, **routing)
    cells = [(3, 12), (5, 10), (13, 33), (66, 77), (2, 32)]
    points, gauges = [centre(cell, where) for cell in cells], tmp_path / "gauges.csv"
    areas = ["", 0.002 if where is UTM else 0.5, "", "", 0.03 if where is UTM else 8]
    lines = [f"{x},{y},{area}" for (x, y), area in zip(points, areas, strict=True)]
    gauges.write_text("\n".join(["x,y,area", *lines]))

    def compare(command, name, **options):
        output = tmp_path / name
        return both_ways(command, flow, monkeypatch, caplog, output, cluster_size=side, **options)

    notices = compare(
        hydrogrid.watershed, "a.gpkg", outlets=gauges, snap_threshold=12, describe=True
    )
    assert any("end in the void" in line for line in notices) == (voids and "voids" not in routing)
    compare(hydrogrid.watershed, "b.gpkg", outlets=gauges, snap=3, snap_area="area", whole=True)
    compare(hydrogrid.watershed, "c.csv", outlets=shapely.LineString(points[:3]))
    compare(hydrogrid.trace, "d.gpkg", sources=gauges)
    compare(hydrogrid.trace, "e.csv", source=[centre((30, 3), where), centre((9, 30), where)])


def test_a_folder_that_does_not_say_whether_it_has_voids_is_searched_for_them(
    tmp_path, monkeypatch, caplog
):
    hydrogrid.flow(valleys(np.random.default_rng(0), True), tmp_path / "flow", **UTM)
    with rasterio.open(tmp_path / "flow" / "direction.tif", "r+") as file:
        file.update_tags(HYDROGRID_WATER_ENDS_IN_VOIDS="")
    options = {"outlet": centre((3, 12)), "snap_threshold": 12, "cluster_size": 4}
    notices = both_ways(
        hydrogrid.watershed, tmp_path / "flow", monkeypatch, caplog, tmp_path / "a.csv", **options
    )
    assert any("end in the void at row 8, column 8" in line for line in notices)


def test_catchments_that_cover_most_of_the_raster_read_each_cluster_once(tmp_path, boxes):
    hydrogrid.flow(hills(64, 64), tmp_path / "flow", **UTM)
    points = [centre((row, col)) for row in range(4, 64, 8) for col in range(4, 64, 8)]
    boxes.clear()
    hydrogrid.watershed(
        tmp_path / "flow", tmp_path / "a.csv", outlet=points, snap=0, cluster_size=8
    )
    assert len(boxes) == len(set(boxes)) == 64


@pytest.fixture
def vast(tmp_path):
    """A folder of 4 x 10^10 cells, all nodata but for a valley of 20 x 9 far from the edges."""
    row, col = np.indices((20, 9))
    flow = hydrogrid.flow(100.0 - row + 5 * abs(col - 4), tmp_path / "small", **UTM)
    (tmp_path / "vast").mkdir()
    with rasterio.open(tmp_path / "small" / "direction.tif") as small:
        profile = small.profile | {"width": 200_000, "height": 200_000, "sparse_ok": True}
        profile |= {"tiled": True, "blockxsize": 512, "blockysize": 512, "bigtiff": "yes"}
        with rasterio.open(tmp_path / "vast" / "direction.tif", "w", **profile) as file:
            file.update_tags(**small.tags())
            file.write(flow.direction.read(), 1, window=((102_390, 102_410), (51_197, 51_206)))
    return tmp_path / "vast"


def test_a_small_catchment_needs_neither_memory_nor_disk_for_a_vast_raster(
    vast, tmp_path, monkeypatch, boxes
):
    room = shutil.disk_usage(tmp_path)._replace(free=64 * budget.MIB)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room)
    options = {"outlet": centre((102_409, 51_201)), "memory": "128M", "snap": "20m"}
    (row,) = rows_of(hydrogrid.watershed(vast, tmp_path / "a.gpkg", **options).path)
    assert row["cells"] == 180 and len(boxes) < 12
    options = {"source": centre((102_390, 51_201)), "memory": "128M"}
    assert rows_of(hydrogrid.trace(vast, tmp_path / "b.gpkg", **options).path)[0]["length_m"] == 190
    with pytest.raises(hydrogrid.BudgetError, match="200,000 x 200,000 cells"):
        hydrogrid.watershed(
            vast, tmp_path / "c.csv", outlet=centre((5, 5)), snap=10**5, memory="128M"
        )


def test_errors_within_the_part_are_those_of_the_whole_raster(tmp_path):
    flow = tmp_path / "flow"
    hydrogrid.flow(valleys(np.random.default_rng(0), True), flow, voids="drain", **UTM)
    options = {"snap": 0, "cluster_size": 4}
    with pytest.raises(hydrogrid.InputError, match="lies on a nodata cell"):
        hydrogrid.watershed(flow, tmp_path / "a.csv", outlet=centre((9, 9)), **options)
    for codes, error, message in [
        ([1, 1, 16], hydrogrid.CycleError, "loop through row 40, column 4[34]"),
        ([1, 3, 1], hydrogrid.InputError, "holds 3 at row 40, column 43"),
    ]:
        with rasterio.open(flow / "direction.tif", "r+") as file:
            file.write(np.array([codes], np.uint8), 1, window=((40, 41), (42, 45)))
        with pytest.raises(error, match=message):
            hydrogrid.trace(flow, tmp_path / "a.gpkg", source=centre((40, 42)), cluster_size=4)
        with pytest.raises(error, match=message):
            hydrogrid.watershed(flow, tmp_path / "a.csv", outlet=centre((40, 43)), **options)


@pytest.fixture
def studies(tmp_path):
    """Functions that run a job on part of a folder with voids, and return its rows and stats."""
    flow = tmp_path / "flow"
    hydrogrid.flow(valleys(np.random.default_rng(0), True), flow, **DEGREES)
    points = [centre(cell, DEGREES) for cell in [(3, 12), (5, 10), (66, 77)]]

    def study(command, suffix, **given):
        def run(name, **options):
            options |= given | {"cluster_size": 8, "workers": 1, "scratch": tmp_path / "work"}
            result = command(flow, tmp_path / f"{name}{suffix}", **options)
            assert not everything_in(tmp_path / "work")
            return rows_of(result.path), result.stats["resumed"]

        return run

    return [
        study(hydrogrid.watershed, ".gpkg", outlet=points, snap_threshold="1km2", whole=True),
        study(hydrogrid.watershed, ".fgb", outlets=shapely.LineString(points[:2])),
        study(hydrogrid.trace, ".csv", source=points),
    ]


def test_a_run_resumes_even_if_it_then_takes_the_whole_raster(studies, monkeypatch):
    state, original = {}, DiskFile.write

    def interrupting(*arguments):
        if next(state["calls"]) == state["stop"]:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(DiskFile, "write", interrupting)
    for study in studies[::2]:
        monkeypatch.setattr(LocalJob, "_most_clusters", 10**6)
        state.update(calls=itertools.count(), stop=None)
        (expected, _), writes = study("unbroken"), next(state["calls"])
        for percent, most in ((90, 10**6), (60, 0)):
            state.update(calls=itertools.count(), stop=writes * percent // 100)
            with pytest.raises(KeyboardInterrupt):
                study(f"at {percent}")
            monkeypatch.setattr(LocalJob, "_most_clusters", most)
            assert study(f"at {percent}") == (expected, True)


def test_dask_workers_search_and_give_the_same(studies, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(LocalJob, "_most_clusters", 10**6)
    with closing(DaskCluster(tmp_path)) as cluster:
        cluster.grow(1, threads=2)
        for study in studies:
            assert study("there", scheduler=cluster.address) == study("here")
    assert "runs here" not in caplog.text
