import shutil

import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid import CycleError, InputError, OptionError
from hydrogrid.engine.budget import Needs
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.options import D8_ENCODINGS, Settings
from hydrogrid.store.grid import Box
from tests import textbook
from tests.rasters import UTM, write
from tests.terrains import TERRAINS

ESRI = np.array([1, 2, 4, 8, 16, 32, 64, 128, 0, 255])
Z = TERRAINS["flats_with_nodata"](np.random.default_rng(3)).astype(np.float32)
FILLED = textbook.fill(Z)
CODES = textbook.directions(FILLED, 10, 10)
COUNTS = textbook.accumulate(CODES)


def job_on(terrain=None, direction=None, encoding=None, heights=False, **options):
    settings = Settings.of({"cluster_size": 4} | options)
    drainage = Drainage.of(terrain, direction, encoding, settings, heights=heights)
    return DrainageJob("test", drainage, Needs(task=1, layers=0), {}, 0)


def whole(layer):
    return layer.window(Box(0, 0, *layer.grid.shape))


def assert_textbook_layers(job):
    with job:
        np.testing.assert_array_equal(ESRI[whole(job.directions)], CODES)
        np.testing.assert_array_equal(whole(job.counts), COUNTS)
        np.testing.assert_array_equal(whole(job.streams(Threshold.of("0.03ha"))), COUNTS >= 3)
        if job.drainage.dem or job.drainage.filled:
            np.testing.assert_array_equal(whole(job.heights), FILLED)


def test_a_dem_and_a_flow_result_give_the_same_layers():
    assert_textbook_layers(job_on(Z, heights=True, **UTM))
    job = job_on(hydrogrid.flow(Z, **UTM), heights=True)
    assert job.drainage.accumulation
    assert_textbook_layers(job)


def test_several_dems_are_a_mosaic(tmp_path):
    south = from_origin(500000, 5000000 - 50, 10, 10)
    tiles = write(tmp_path / "a.tif", Z[:5]), write(tmp_path / "b.tif", Z[5:], transform=south)
    assert_textbook_layers(job_on(tiles, heights=True))


@pytest.mark.parametrize("encoding", D8_ENCODINGS)
def test_a_folder_or_its_directions_in_any_encoding(tmp_path, encoding):
    hydrogrid.flow(Z, tmp_path, encoding=encoding, **UTM)
    job = job_on([tmp_path], heights=True)
    assert job.drainage.accumulation
    assert_textbook_layers(job)
    assert_textbook_layers(job_on(direction=tmp_path / "direction.tif"))


@pytest.mark.parametrize(
    "other",
    [{"units": "m2"}, {"weights": np.full(Z.shape, 2)}, {"method": "dinf"}, {"method": "mfd"}],
)
def test_another_accumulation_is_recomputed(tmp_path, other):
    hydrogrid.flow(Z, tmp_path, **other, **UTM)
    assert_textbook_layers(job_on(tmp_path))


def test_a_missing_or_foreign_accumulation_is_recomputed(tmp_path):
    hydrogrid.flow(write(tmp_path / "z.tif", Z), tmp_path / "ours")
    hydrogrid.flow(write(tmp_path / "other.tif", -Z), tmp_path / "theirs")
    (tmp_path / "ours/accumulation.tif").unlink()
    assert_textbook_layers(job_on(tmp_path / "ours"))
    shutil.copy(tmp_path / "theirs/accumulation.tif", tmp_path / "ours")
    assert_textbook_layers(job_on(tmp_path / "ours"))


def test_directions_that_were_edited_are_counted_again(tmp_path):
    hydrogrid.flow(np.array([[4, 3, 2, 1]]), tmp_path, **UTM)
    with rasterio.open(tmp_path / "direction.tif", "r+") as dataset:
        dataset.write(np.array([[0, 16, 16, 16]], np.uint8), 1)
    with job_on(tmp_path) as job:
        assert whole(job.counts).tolist() == [[4, 3, 2, 1]]


@pytest.mark.parametrize("method", ["dinf", "mfd"])
@pytest.mark.parametrize("voids", ["drain", "bridge"])
def test_routing_is_recovered_with_its_sinks_and_bridges(tmp_path, method, voids):
    sinks = (np.arange(Z.size).reshape(Z.shape) % 37 == 5) & ~np.isnan(Z)
    given = {"sinks": sinks.astype(np.uint8), "voids": voids} | UTM
    d8 = hydrogrid.flow(Z, **given)
    hydrogrid.flow(Z, tmp_path, method=method, **given)
    assert (d8.direction.read()[np.isnan(Z)] != 255).any() == (voids == "bridge")
    with job_on(tmp_path, heights=True) as job:
        for directions in (job.directions, job.routing[1].directions):
            np.testing.assert_array_equal(ESRI[whole(directions)], d8.direction.read())
        np.testing.assert_array_equal(whole(job.counts), d8.accumulation.read())
        np.testing.assert_array_equal(whole(job.heights), d8.filled.read())


def test_areas_on_the_ellipsoid_are_the_same_integers_for_any_cluster_size():
    degrees = {"crs": "EPSG:4326", "transform": from_origin(5, 70, 0.5, 0.5)}
    found = []
    for side in (4, 8, 64):
        with job_on(Z, cluster_size=side, **degrees) as job:
            found.append(whole(job.areas.sums))
            quantum = job.areas.quantum
    assert found[0].dtype == np.int64
    assert (found[0] == found[1]).all() and (found[0] == found[2]).all()
    expected = np.nan_to_num(hydrogrid.flow(Z, units="m2", **degrees).accumulation.read())
    np.testing.assert_allclose(found[0] * quantum, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("threshold", "largest"),
    [(COUNTS.max() + 1, f"{COUNTS.max()} cells"), ("1e30m2", f"{COUNTS.max() * 100}m2")],
)
def test_a_threshold_that_leaves_no_stream_names_the_largest(threshold, largest):
    with pytest.raises(OptionError, match=f"no stream.* is {largest}"), job_on(Z, **UTM) as job:
        job.streams(Threshold.of(threshold))


@pytest.mark.parametrize("encoding", [None, "dinf", "taudem"])
def test_angles_as_direction_get_a_plain_message(encoding):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (9, 9)).astype(np.float32)
    with (
        pytest.raises(InputError, match="holds D-infinity angles"),
        job_on(direction=angles, encoding=encoding) as job,
    ):
        whole(job.directions)


def test_a_loop_is_located():
    with (
        pytest.raises(CycleError, match=r"loop through row 0, column \d \(x "),
        job_on(direction=np.array([[1, 16]], np.uint8)) as job,
    ):
        whole(job.counts)


def test_inputs_that_are_mixed_up_get_plain_messages(tmp_path):
    folder = tmp_path / "flow"
    hydrogrid.flow(Z, folder, **UTM)
    (folder / "filled.tif").unlink()
    for message, arguments in {
        "No input": {"terrain": ()},
        "not both": {"terrain": Z, "direction": CODES},
        "a DEM has none": {"terrain": Z, "encoding": "esri"},
        "holds directions, not heights": {"terrain": folder / "direction.tif"},
        "no direction.tif": {"terrain": tmp_path},
        "no filled.tif": {"terrain": folder, "heights": True},
        "part of a mosaic": {"terrain": [folder, folder]},
    }.items():
        with pytest.raises(hydrogrid.HydrogridError, match=message):
            job_on(**arguments)
