"""The river jobs give the same results on Dask workers, and after a kill."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

import hydrogrid
from tests.engine.remote.test_dask import cluster, on_dask  # noqa: F401
from tests.engine.test_survival import KILLED, run, signalling
from tests.rasters import UTM, hills, write

HEIGHTS = hills(80, 140)
MARKS = np.random.default_rng(0).random(HEIGHTS.shape) < 0.01


def test_dask_workers_give_the_same(on_dask, tmp_path):  # noqa: F811
    here, given = {"cluster_size": 32}, {"streams": MARKS} | UTM
    outlets = {"outlets": np.indices(HEIGHTS.shape)[0] == 40}
    for job in (hydrogrid.subcatchments, hydrogrid.streams):
        tables = [
            Path(job(HEIGHTS, tmp_path / "t.csv", overwrite=True, **given, **where)).read_text()
            for where in (on_dask | outlets, here | outlets)
        ]
        assert tables[0] == tables[1]
    given |= {"to_stream": True, "weights": hills(80, 140, 1)}
    times = [hydrogrid.flow_length(HEIGHTS, **given, **where).read() for where in (on_dask, here)]
    assert_array_equal(*times)


def test_subcatchments_resume_after_a_kill_while_links_are_gathered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(hydrogrid.__file__).parent.parent))
    dem, marks = write("dem.tif", HEIGHTS), write("marks.tif", MARKS.astype(np.uint8))
    words = ["subcatchments", dem, "--streams", marks, "-o", "a.csv", "--scratch", "work"]
    words += ["--cluster-size", "32"]
    killing = "from hydrogrid.graph.skeleton.chunks import ChunkFile"
    killing += signalling("SIGKILL", "ChunkFile", "add", 5)
    assert run(words, killing).returncode == KILLED and not Path("a.csv").exists()
    done = run(words)
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    undisturbed = hydrogrid.subcatchments(dem, "b.csv", streams=marks, cluster_size=32)
    assert Path("a.csv").read_text() == Path(undisturbed).read_text()
