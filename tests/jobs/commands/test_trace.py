"""`trace`: lines and profiles."""

import itertools

import numpy as np
import pytest
import shapely

import hydrogrid
from hydrogrid.cli import run
from tests.jobs.commands.test_watershed import lands, made
from tests.rasters import UTM, everything_in, write
from tests.textbook_catchments import rows_of


@lands
def test_lines_and_profiles_equal_a_walk(tmp_path, name, place, side):
    rng, land = made(name, place, tmp_path)
    cells = [land.cells[index] for index in rng.choice(len(land.cells), 12)]
    cells += [cells[0], land.path(cells[0])[-1]]
    sources = land.table(cells, site=[f"0{n}" for n in range(len(cells))])
    options = {"sources": sources, "cluster_size": side, "z_unit": "ft"}
    lines = rows_of(hydrogrid.trace(land.dem, tmp_path / "out.gpkg", **options).path)
    expected = []
    for number, (line, path) in enumerate(zip(lines, map(land.path, cells), strict=True), 1):
        along = np.cumsum([0, *itertools.starmap(land.metres, itertools.pairwise(path))])
        assert (line["id"], line["site"]) == (number, f"0{number - 1}") and line["shape"].is_valid
        assert line["length_m"] == pytest.approx(along[-1], rel=1e-9)
        points = list(map(land.xy, path)) * (2 if len(path) == 1 else 1)
        np.testing.assert_allclose(shapely.get_coordinates(line["shape"]), points, rtol=1e-12)
        for cell, metres in zip(path, along, strict=True):
            z, area = land.filled[cell] * 0.3048, land.km2(land.above[cell])
            expected.append([number, metres, *land.xy(cell), z, area])
    rows = rows_of(hydrogrid.trace(land.dem, tmp_path / "out.csv", **options).path)
    assert list(rows[0]) == ["id", "distance_m", "x", "y", "z", "area_km2"]
    np.testing.assert_allclose([list(row.values()) for row in rows], expected, rtol=1e-6)


def test_heights_are_metres_whatever_the_scale(tmp_path):
    dem = write(tmp_path / "dem.tif", np.array([[-900, -700, -400]], np.int16), scale=-0.1)
    rows = rows_of(hydrogrid.trace(dem, tmp_path / "out.csv", source=(500005, 4999995)).path)
    assert [row["z"] for row in rows] == pytest.approx([90, 70, 40])


def test_directions_alone_give_a_profile_without_heights(tmp_path, caplog):
    codes = np.array([[1, 1, 4], [0, 16, 16]], np.uint8)
    options = UTM | {"direction": codes, "encoding": "esri", "source": (500015, 4999995)}
    rows = rows_of(hydrogrid.trace(output=tmp_path / "out.csv", **options).path)
    assert [row["distance_m"] for row in rows if np.isnan(row["z"])] == [0, 10, 20, 30, 40]
    assert [row["area_km2"] for row in rows] == pytest.approx(np.arange(2, 7) / 1e4)
    assert "the column z is empty" in caplog.text
    codes[1, 0] = 64
    with pytest.raises(hydrogrid.CycleError, match="form a loop"):
        hydrogrid.trace(output=tmp_path / "loop.gpkg", **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out.gpkg", "--source X,Y or as --sources FILE"),
        ("--source 500015,4999995 -o out.tif", "names no vector format"),
        ("--source 1,2 -o out.gpkg", "lies outside"),
        ("--source 500005,4999995 -o out.csv", "lies on a nodata cell"),
    ],
)
def test_a_mistake_gets_a_plain_error(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    write("dem.tif", np.array([[np.nan, 2, 1]]))
    assert run(["trace", "dem.tif", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert everything_in(tmp_path) == ["dem.tif"]
