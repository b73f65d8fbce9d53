import base64
import io
import json
import re
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pytest
import rasterio
from affine import Affine
from matplotlib import pyplot
from matplotlib.colors import LogNorm
from PIL import Image

import hydrogrid
from hydrogrid import Raster, cli
from hydrogrid.engine.budget import Needs
from hydrogrid.jobs.job import Job
from hydrogrid.options import Settings
from hydrogrid.pictures.kinds import kind_of
from hydrogrid.pictures.overview import overview
from hydrogrid.pictures.relief import hillshade, level_ground
from tests.rasters import SAMPLES, UTM, everything_in, hills, write

matplotlib.use("agg")
HEIGHTS = hills(40, 50)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def colours(axes):
    return np.asarray(axes.images[0].get_array())


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def colour_bar(axes):
    return axes.child_axes[0]


def river_pieces(axes):
    """From (row, col) to (row, col), in pixels."""
    ends = np.concatenate([line.get_xydata().reshape(-1, 3, 2)[:, :2] for line in axes.lines])
    return {tuple(a): tuple(b) for a, b in (ends[..., ::-1] - 0.5).astype(int).tolist()}


@pytest.mark.parametrize("side", [4, 16])
@pytest.mark.parametrize("factor", [1, 3, 7, 64])
def test_an_overview_is_the_reduction_of_each_square(factor, side):
    rng = np.random.default_rng(factor)
    values = np.where(rng.random((23, 37)) < 0.4, np.nan, rng.normal(size=(23, 37)))

    def middle(square):
        return square[min(factor // 2, len(square) - 1), min(factor // 2, square.shape[1] - 1)]

    with Job("t", Raster(values).source, Needs(0, 0), Settings(cluster_size=side), {}, 0) as job:
        for how, reduce in {"mean": np.nanmean, "max": np.nanmax, "middle": middle}.items():
            with warnings.catch_warnings(action="ignore"):  # squares of NaN
                expected = [
                    [reduce(values[r : r + factor, c : c + factor]) for c in range(0, 37, factor)]
                    for r in range(0, 23, factor)
                ]
            np.testing.assert_allclose(
                overview(job.engine, how, job.floats(), factor, how), expected
            )


def test_slopes_that_face_the_north_west_are_lit():
    rows, cols = np.mgrid[-10:11, -10:11]
    light = hillshade(-np.hypot(rows, cols), 1, 1)
    assert light[5, 5] > 1 > light[5, 15] > light[15, 15]
    assert (hillshade(np.zeros((3, 3)), 1, 1) == 1).all()


def test_level_ground_is_a_square_of_one_height():
    heights = np.arange(36.0).reshape(6, 6)
    heights[1:4, 2:6] = heights[5] = -1
    assert np.argwhere(level_ground(heights, 3)).tolist() == np.argwhere(heights[:5] < 0).tolist()


@pytest.mark.parametrize("encoding", ["esri", "grass"])
def test_rivers_join_each_stream_cell_to_its_receiver(encoding):
    codes = hydrogrid.flow(HEIGHTS, **UTM).direction.read()
    flow = hydrogrid.flow(HEIGHTS, encoding=encoding, **UTM)
    steps = {1: (0, 1), 2: (1, 1), 4: (1, 0), 8: (1, -1), 16: (0, -1), 32: (-1, -1), 64: (-1, 0)}
    steps |= {128: (-1, 1), 0: (0, 0)}
    cells = map(tuple, np.argwhere(flow.accumulation.read() >= 20).tolist())
    expected = {cell: tuple(np.add(cell, steps[codes[cell]]).tolist()) for cell in cells}
    assert river_pieces(flow.plot(threshold=20, cluster_size=8)) == expected
    assert river_pieces(flow.plot(threshold="0.2ha")) == expected


def test_thresholds_follow_the_units_of_the_accumulation():
    pieces = river_pieces(hydrogrid.flow(HEIGHTS, **UTM).plot(threshold=20))
    axes = hydrogrid.flow(HEIGHTS, units="m2", **UTM).plot(threshold=20)
    assert river_pieces(axes) == pieces
    assert "River of 20 cells" in legend(axes)
    assert "River of 0.002 km²" in legend(hydrogrid.flow(HEIGHTS, **UTM).plot(threshold="0.002km2"))


def test_reduced_rivers_are_unbroken_down_to_the_edge():
    flow = hydrogrid.flow(hills(700, 800), **UTM)
    pieces = river_pieces(flow.plot(threshold=300, size=200))  # five cells to a pixel
    assert set(pieces) == set(
        map(tuple, (np.argwhere(flow.accumulation.read() >= 300) // 5).tolist())
    )
    for start, end in pieces.items():
        assert end in pieces and (end != start or start[0] in (0, 139) or start[1] in (0, 159))


def test_a_river_one_cell_wide_survives_in_the_file(tmp_path):
    cells = np.ones((1500, 1500), np.uint32)
    cells[:, 701] = 10**6
    axes = hydrogrid.plot(cells, tmp_path / "a.png", kind="accumulation", size=500)
    assert (colours(axes)[:, 701 // 4, :3].max(axis=1) < 100).all()
    picture = np.asarray(Image.open(tmp_path / "a.png").convert("L"))
    across = picture[150:300, 120:330]
    assert (across.min(axis=1) < 140).all() and (across < 200).sum(axis=1).max() <= 3


def test_with_the_dem_only_true_lakes_are_drawn():
    dem = np.full((20, 20), 5.0)
    dem[4:9, 4:9] = 1
    flow = hydrogrid.flow(dem, **UTM)
    exact, guessed = flow.plot(dem=dem), flow.plot()
    assert ((colours(exact) == colours(exact)[6, 6]).all(axis=2) == (dem == 1)).all()
    assert (legend(exact)[0], legend(guessed)[0]) == ("Lake", "Lake or level ground")


PRODUCTS = {
    "elevation": lambda flow: flow.filled,
    "direction": lambda flow: flow.direction,
    "accumulation": lambda flow: flow.accumulation,
    "angle": lambda flow: hydrogrid.flow(flow.filled, method="dinf").direction,
    "labels": lambda flow: hydrogrid.basins(flow),
    "order": lambda flow: hydrogrid.streams(flow, threshold=10),
    "depth": lambda flow: hydrogrid.lakes(SAMPLES / "nested_lakes.tif", depth=True).depth,
    "hand": lambda flow: hydrogrid.hand(flow, threshold=10),
    "length": lambda flow: hydrogrid.flow_length(flow, downstream=True),
    "upstream-length": lambda flow: hydrogrid.flow_length(flow, upstream=True),
    "slope": lambda flow: hydrogrid.slope(flow),
    "wetness": lambda flow: hydrogrid.twi(flow),
    "cost": lambda flow: hydrogrid.cost_distance(flow.filled, source=(500055, 4999905)).distance,
    "index": lambda flow: hydrogrid.upstream_index(flow),
    "values": lambda flow: Raster(SAMPLES / "friction.tif"),
}


@pytest.mark.parametrize("kind", PRODUCTS)
def test_each_result_is_recognised_from_its_file_and_has_a_key(kind, tmp_path):
    saved = PRODUCTS[kind](hydrogrid.flow(HEIGHTS, **UTM)).save(tmp_path / "a.tif")
    assert kind_of(saved.source.band) == kind
    axes = saved.plot()
    assert ((colours(axes)[..., 3] == 0) == saved.read(masked=True).mask).all()
    assert len(np.unique(colours(axes).reshape(-1, 4), axis=0)) > 2
    assert axes.child_axes or legend(axes)


def test_accumulation_is_on_a_log_scale():
    accumulation = hydrogrid.flow(HEIGHTS, **UTM).accumulation
    bar = colour_bar(accumulation.plot())
    assert (bar.get_yscale(), bar.get_ylabel()) == ("log", "Accumulation (cells)")
    assert bar.get_ylim() == pytest.approx((1, accumulation.read().max()))
    expected = matplotlib.colormaps["gray"](LogNorm()(accumulation.read().ravel()), bytes=True)
    assert (
        np.abs(colours(accumulation.plot(cmap="gray")).reshape(-1, 4) - expected.astype(int)).max()
        <= 2
    )


def test_scale_and_limits_apply(tmp_path):
    path = write(tmp_path / "a.tif", np.int16([[10, 30], [50, 70]]), scale=0.1)
    assert colour_bar(hydrogrid.plot(path)).get_ylim() == pytest.approx((1, 7))
    assert colour_bar(hydrogrid.plot(path, vmin=2, vmax=3)).get_ylim() == pytest.approx((2, 3))


def test_legends_name_labels_and_codes():
    assert legend(hydrogrid.plot(np.array([[7, 2**40]]), kind="labels")) == ["7", "1099511627776"]
    assert "NE (9)" in legend(hydrogrid.flow(HEIGHTS, encoding="ldd", **UTM).direction.plot())


def test_axes_are_the_map_with_north_up():
    north_up = hydrogrid.plot(HEIGHTS, **UTM)
    south_up = hydrogrid.plot(
        HEIGHTS[::-1], crs=UTM["crs"], transform=Affine(10, 0, 500000, 0, 10, 4999600)
    )
    np.testing.assert_array_equal(colours(south_up), colours(north_up))
    for axes in (north_up, south_up):
        assert axes.axis() == tuple(axes.images[0].get_extent()) == (5e5, 500500, 4999600, 5e6)
    geographic = hydrogrid.plot(SAMPLES / "jacksboro.tif")
    assert geographic.get_aspect() == pytest.approx(1 / np.cos(np.radians(36.3)), rel=0.01)
    assert "84.2°W" in [label.get_text() for label in geographic.get_xticklabels()]


def test_a_rotated_grid_is_drawn_where_it_lies():
    transform = UTM["transform"] @ Affine.rotation(30)
    axes = hydrogrid.plot(HEIGHTS, crs=UTM["crs"], transform=transform)
    to_map = axes.images[0].get_transform() - axes.transData
    assert tuple(to_map.transform((50, 40))) == pytest.approx(transform @ (50, 40))


@pytest.mark.parametrize("kind", ["elevation", "accumulation", "cost", "hand", "slope", "order"])
def test_odd_rasters_draw_without_warnings(kind, tmp_path):
    for values in (np.zeros((1, 1)), -np.arange(900.0)[None], np.full((90, 2), 1e30)):
        with warnings.catch_warnings(action="error"):
            # An old matplotlib calls a new pyparsing by old names.
            warnings.filterwarnings("ignore", r"'\w+'.* deprecated.* use '")
            axes = hydrogrid.plot(values, tmp_path / "a.png", kind=kind, size=200, overwrite=True)
        assert (colours(axes)[..., 3] == 255).all()


def test_an_empty_result_is_drawn_but_an_empty_input_is_an_error():
    assert legend(hydrogrid.lakes(np.eye(2), **UTM).plot()) == ["No cell has a value"]
    with pytest.raises(hydrogrid.InputError, match="no valid cell"):
        hydrogrid.plot(np.full((3, 3), np.nan))


def test_given_axes_are_drawn_on_and_a_file_leaves_no_figure_open(tmp_path):
    Raster(HEIGHTS).plot(tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF") and not pyplot.get_fignums()
    _, (left, right) = pyplot.subplots(1, 2)
    assert Raster(HEIGHTS).plot(ax=right) is right
    assert (len(left.images), len(right.images), len(pyplot.get_fignums())) == (0, 1, 1)


def test_the_command_draws_a_folder_and_keeps_an_existing_picture(tmp_path, capsys):
    hydrogrid.flow(SAMPLES / "coast.tif", tmp_path / "a é")
    arguments = ["plot", str(tmp_path / "a é"), "-o", str(tmp_path / "map.png"), "--size", "600"]
    assert cli.run(arguments) == 0
    red, _, blue = np.asarray(Image.open(tmp_path / "map.png").convert("RGB"), int).T
    assert 540 < len(red) < 660 and (blue > red + 60).mean() > 0.01
    first = (tmp_path / "map.png").read_bytes()
    assert cli.run([*arguments, "--compact"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "map.png").read_bytes() == first
    assert cli.run([*arguments, "--compact", "--overwrite"]) == 0
    assert (tmp_path / "map.png").stat().st_size < len(first) / 2
    (tmp_path / "a é" / "direction.tif").unlink()
    assert cli.run([*arguments, "--overwrite"]) == 1
    assert "has no direction.tif" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output": "a.tif"}, "no picture"),
        ({"kind": "rain"}, "Unknown kind"),
        ({"cmap": "rain"}, "no colour map"),
        ({"vmin": 2, "vmax": 1}, "vmin"),
        ({"size": 5}, "size"),
        ({"threshold": 5}, "flow folder"),
        ({"dem": np.ones((2, 2))}, "another grid"),
        ({"memory": "1M"}, "at least"),
    ],
)
def test_mistakes_are_named_and_leave_nothing(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hydrogrid.HydrogridError, match=words):
        hydrogrid.plot(HEIGHTS, **{"output": "a.png"} | options)
    assert everything_in(tmp_path) == []


def test_the_command_stays_within_the_least_budget_that_it_accepts(tmp_path):
    hydrogrid.flow(hills(1280, 1280), tmp_path, **UTM).plot(size=200)  # which caches the kernels
    command = [sys.executable, "-m", "hydrogrid", "plot", tmp_path, "-o", tmp_path / "a.png"]
    command += ["--stats", tmp_path / "stats.json", "--memory"]
    refusal = subprocess.run([*command, "1M"], capture_output=True, text=True).stderr
    least = int(re.search(r"at least --memory (\d+)M", refusal)[1])
    subprocess.run([*command, f"{least}M"], check=True)
    assert json.loads((tmp_path / "stats.json").read_text())["peak_memory"] < least * 2**20 < 2**30


def test_a_missing_matplotlib_names_the_repair(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert cli.run(["plot", str(SAMPLES / "coast.tif"), "-o", str(tmp_path / "a.png")]) == 1
    assert "reinstall matplotlib" in capsys.readouterr().err
    html = Raster(HEIGHTS)._repr_html_()
    assert "reinstall matplotlib" in html and "40 rows x 50 columns" in html


def test_a_notebook_gets_a_thumbnail_and_facts():
    html = Raster(SAMPLES / "coast.tif")._repr_html_()
    assert all(fact in html for fact in ("200 rows", "float32", "-9999", "UTM zone 33N", "30 x 30"))
    png = base64.b64decode(re.search(r'base64,([^"]+)"', html)[1])
    alpha = np.asarray(Image.open(io.BytesIO(png)))[..., 3]
    assert alpha[:, 0].all() and not alpha[-1, -1]  # land in the west, sea in the east


def test_users_text_stays_text(tmp_path):
    text = r"<b onclick='x'>$\frac{$ & co"
    name = "&i;.tif" if sys.platform == "win32" else "<i>.tif"  # Windows allows no < in a name
    with rasterio.open(write(tmp_path / name, HEIGHTS), "r+") as dataset:
        dataset.set_band_description(1, text)
        dataset.set_band_unit(1, text)
    raster = Raster(tmp_path / name)
    html = raster._repr_html_()
    assert "<b " not in html and name not in html and "&lt;b onclick" in html
    assert raster.plot(tmp_path / "a.png", size=200).get_title("left") == text


def test_a_raster_whose_file_is_gone_still_shows_its_facts(tmp_path):
    raster = Raster(write(tmp_path / "a.tif", HEIGHTS))
    (tmp_path / "a.tif").unlink()
    assert "does not exist" in raster._repr_html_() and "40 rows" in raster._repr_html_()
