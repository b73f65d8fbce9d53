"""The jobs on the depression tree: resumed, and within the memory that they claim for a pit."""

import itertools
import tracemalloc

import numpy as np
import pytest

import hydrogrid
from hydrogrid.engine.progress import Progress
from hydrogrid.hydrology.depressions.nesting import listing, tree
from tests.rasters import UTM, everything_in, hills, read, write


def results(folder):
    return read(folder / "out.tif").tobytes() if (folder / "out.tif").exists() else None, [
        path.read_text() for path in folder.glob("*.csv")
    ]


JOBS = {
    "rain": lambda dem, out, **options: hydrogrid.rain(
        dem, out / "out.tif", mm=[400, dem], ponds=out / "ponds.csv", **options
    ),
    "nested": lambda dem, out, **options: hydrogrid.lakes(
        dem, out / "out.csv", nested=True, keep_depth=9, **options
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_run_that_is_stopped_at_any_step_resumes_to_the_same(job, tmp_path, monkeypatch):
    dem, phase = write(tmp_path / "dem.tif", np.abs(hills(24, 30)).astype("f4")), Progress.phase
    options = {"cluster_size": 16, "scratch": tmp_path / "scratch", "workers": 1}
    whole = JOBS[job](dem, tmp_path / "whole", **options)
    steps = [name for name in whole.stats["phases"] if not name.endswith((" up", " down"))]
    assert len(steps) > 10
    for number, last in enumerate(steps[1:]):

        def stopping(progress, name, *arguments, last=last):
            if name == last:
                raise KeyboardInterrupt
            return phase(progress, name, *arguments)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Progress, "phase", stopping)
            JOBS[job](dem, tmp_path / str(number), **options)
        stats = JOBS[job](dem, tmp_path / str(number), **options).stats
        assert stats["resumed"] and stats.get("left_m3") == whole.stats.get("left_m3"), last
        assert results(tmp_path / str(number)) == results(tmp_path / "whole"), last
        assert everything_in(tmp_path / "scratch") == []


@pytest.mark.parametrize(
    ("job", "dtype", "shape"),
    [
        *itertools.product(["rain", "nested"], ["f4", "f8"], [(641, 641)]),
        ("rain", "f4", (63, 6401)),
        ("keep", "f4", (641, 641)),
    ],
)
def test_the_bytes_for_a_pit_are_those_that_are_claimed(job, dtype, shape, tmp_path):
    """All pits lie in one lake, so that each has two depressions."""
    z = 5 + np.random.default_rng(0).random(shape)
    z[1::2, 1::2] -= 4
    z[:: shape[0] - 1] = z[:, :: shape[1] - 1] = 9
    options = {"cluster_size": 64, "scratch": tmp_path, "workers": 1, "overwrite": True, **UTM}
    run = {
        "rain": lambda z: hydrogrid.rain(z, mm=[30, 1000], **options),
        "nested": lambda z: hydrogrid.lakes(
            z, tmp_path / "a.csv", nested=True, min_depth=5, **options
        ),
        "keep": lambda z: hydrogrid.fill(z, keep_depth=5, **options),
    }[job]
    run((z := z.astype(dtype))[:70, :70])  # which loads the kernels
    tracemalloc.start()
    run(z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    claimed = (listing if job == "nested" else tree).pit_bytes(z.dtype) * z[1::2, 1::2].size
    beside = 1.5 * 2**20  # one task, and what is kept for each cluster
    assert 0.8 * claimed < peak < claimed + beside
