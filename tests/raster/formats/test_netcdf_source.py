"""NetCDF files, and xarray's view of them, are read as their axes and attributes say."""

import itertools
import os
import pickle

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray
from affine import Affine
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.raster.opening import open_source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box
from tests.rasters import write

CELLS = np.arange(16.0).reshape(4, 4)  # square, so that no length gives an axis away
DEGREES = {
    "lat": ([50.5, 50, 49.5, 49], {"units": "degrees_north"}),
    "lon": ([11, 11.5, 12, 12.5], {"units": "degrees_east"}),
}
DEGREE_GRID = from_origin(10.75, 50.75, 0.5, 0.5)
PLAIN = {"y": ([35, 25, 15, 5], {}), "x": ([5, 15, 25, 35], {})}


def netcdf(path, axes, cells=CELLS, order=None, form="NETCDF4", fill=None, more=None, **attributes):
    """`cells` has the dimensions of `axes`, and is stored with them in `order`."""
    order = order or list(axes)
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (values, about) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].setncatts(about)
        variable = file.createVariable("z", cells.dtype, order, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = cells.transpose([list(axes).index(name) for name in order])
        if more:
            more(file)
    return path


def readings(path, **options):
    """The file as GDAL opens it, and as xarray does with and without decoding."""
    yield open_source(path, **options)
    for decode in (True, False):
        with xarray.open_dataset(path, mask_and_scale=decode) as dataset:
            yield open_source(dataset, **options)


def values(source, box=None):
    stored = source.read_north_up(box or Box(0, 0, *source.georeference.shape))
    source.close()
    return Validity(source.band, "").floats(stored) * source.band.scale + source.band.offset


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("axes", "grid"), [(DEGREES, DEGREE_GRID), (PLAIN, from_origin(0, 40, 10, 10))]
)
def test_axes_in_any_order_and_direction(form, axes, grid, tmp_path):
    for number, (down, across, order) in enumerate(itertools.product((1, -1), repeat=3)):
        turned = {
            name: (centres[::way], about)
            for (name, (centres, about)), way in zip(axes.items(), (down, across), strict=True)
        }
        path = tmp_path / f"é [{number}]!.nc"
        plain = tmp_path / f"{number}.nc"  # on Windows, netCDF4 garbles other names
        netcdf(plain, turned, CELLS[::down, ::across], list(axes)[::order], form)
        path.write_bytes(plain.read_bytes())
        if os.name == "nt" and form == "NETCDF4":
            with pytest.raises(hydrogrid.InputError, match="outside ASCII"):
                open_source(path)
            path = plain
        named = f'NETCDF:"{plain if os.name == "nt" else path}":z'  # and so does GDAL in this form
        for source in (*readings(plain), open_source(path), open_source(named)):
            assert source.georeference.north_up.almost_equals(grid)
            assert source.georeference.crs == ("EPSG:4326" if axes is DEGREES else None)
            np.testing.assert_array_equal(values(source, Box(1, 0, 2, 3)), CELLS[1:3, :3])


@pytest.mark.parametrize("steps", [1, 6])
def test_time_and_level_anywhere_among_the_dimensions(steps, tmp_path):
    axes = {"time": (range(steps), {}), "level": ([2], {})} | DEGREES
    cells = CELLS + 100 * np.arange(steps).reshape(-1, 1, 1, 1)
    for number, order in enumerate(itertools.permutations(axes)):
        for source in readings(netcdf(tmp_path / f"{number}.nc", axes, cells, order), band=steps):
            assert source.bands == steps and source.georeference.north_up == DEGREE_GRID
            np.testing.assert_array_equal(values(source, Box(1, 2, 3, 2)), cells[-1, 0, 1:, 2:])
    with pytest.raises(hydrogrid.OptionError, match=f"bands 1 to {steps},"):
        open_source(tmp_path / "23.nc", band=steps + 1)


def test_axes_in_kilometres(tmp_path):
    def mapping(file):
        file.createVariable("crs", "i4").setncatts(pyproj.CRS(32633).to_cf())

    axes = {"y": ([5003, 5002, 5001, 5000], {"units": "km"}), "x": ([1, 2, 3, 4], {"units": "km"})}
    mapped = netcdf(tmp_path / "a.nc", axes, more=mapping, grid_mapping="crs")
    bare, grid = netcdf(tmp_path / "b.nc", axes), from_origin(500, 5003500, 1000, 1000)
    for source in (*readings(mapped), *readings(bare)):
        assert source.georeference.north_up == grid
    assert [source.georeference.crs for source in readings(mapped)] == ["EPSG:32633"] * 3
    for source in readings(bare, crs="EPSG:2246"):
        assert source.georeference.transform.a == pytest.approx(1000 * 3937 / 1200)


def test_longitudes_that_jump_at_180(tmp_path):
    axes = DEGREES | {"lon": ([178.5, 179.5, -179.5, -178.5], {})}
    for source in readings(netcdf(tmp_path / "a.nc", axes)):
        assert source.georeference.bounds[::2] == (178, 182)


def test_uneven_axes_are_refused_but_rounded_ones_are_not(tmp_path):
    with pytest.raises(hydrogrid.InputError, match=r"'lon' .* not evenly spaced"):
        open_source(netcdf(tmp_path / "a.nc", DEGREES | {"lon": ([11, 12, 13, 15], {})}))
    rounded = DEGREES | {"lon": ([11, 11.0008, 11.0017, 11.0025], {})}
    for source in readings(netcdf(tmp_path / "b.nc", rounded)):
        assert source.georeference.transform.a == pytest.approx(1 / 1200)


@pytest.mark.parametrize(
    ("dtype", "attributes", "invalid"),
    [
        ("f4", {"fill": 1, "missing_value": np.float32(2)}, [1, 2]),
        ("i2", {"fill": 1, "missing_value": np.int16([2, 3, 4])}, [1, 2, 3, 4]),
        ("i2", {"valid_range": np.int16([1, 13])}, [0, 14, 15]),
        ("i1", {"valid_min": np.int8(2)}, [0, 1]),
        ("f8", {"valid_max": 14.0}, [15]),
        ("i2", {"scale_factor": 0.1, "add_offset": 9.0, "valid_range": np.int16([1, 14])}, [0, 15]),
        ("i2", {"scale_factor": 0.1, "add_offset": 9.0, "valid_range": [9.1, 10.4]}, [0, 15]),
    ],
)
@pytest.mark.filterwarnings("ignore:variable 'z' has multiple fill values")
def test_every_way_to_rule_a_value_out(dtype, attributes, invalid, tmp_path):
    expected = CELLS * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    expected.flat[invalid] = np.nan
    for source in readings(netcdf(tmp_path / "a.nc", DEGREES, CELLS.astype(dtype), **attributes)):
        np.testing.assert_allclose(values(source), expected, rtol=1e-6)


def test_unsigned_numbers_in_a_classic_file(tmp_path):
    stored, expected = (CELLS * 4369).astype("u2"), np.where(CELLS < 15, CELLS * 4369, np.nan)
    attributes = {"form": "NETCDF3_CLASSIC", "fill": -1, "_Unsigned": "true"}
    for source in readings(netcdf(tmp_path / "a.nc", DEGREES, stored.view("i2"), **attributes)):
        np.testing.assert_array_equal(values(source), expected)


def test_bounds_are_no_second_raster(tmp_path):
    def bounds(file):
        file.createDimension("nv", 2)
        for axis in DEGREES:
            file.createVariable(f"{axis}_bnds", "f8", (axis, "nv"))[:] = 0

    for source in readings(netcdf(tmp_path / "a.nc", DEGREES, more=bounds)):
        np.testing.assert_array_equal(values(source), CELLS)


def test_axes_named_otherwise_than_their_dimensions_in_a_group(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        group = file.createGroup("terrain")
        for dimension, (name, (centres, _)) in zip("ji", DEGREES.items(), strict=True):
            group.createDimension(dimension, 4)
            group.createVariable(name, "f8", (dimension,))[:] = centres
        group.createVariable("z", "f8", ("i", "j"))[:] = CELLS.T
    with xarray.open_dataset(tmp_path / "a.nc", group="terrain") as dataset:
        for source in (open_source(tmp_path / "a.nc"), open_source(dataset)):
            assert source.georeference.north_up == DEGREE_GRID
            np.testing.assert_array_equal(values(source), CELLS)


def test_a_rotated_grid_as_gdal_and_xarray_write_it(tmp_path):
    grid = Affine(8, 6, 5e5, 6, -8, 5e6)
    rasterio.shutil.copy(write(tmp_path / "a.tif", CELLS, transform=grid), tmp_path / "a.nc")
    hydrogrid.Raster(tmp_path / "a.tif").to_xarray().rename("z").to_netcdf(tmp_path / "b.nc")
    for source in (open_source(tmp_path / "a.nc"), open_source(tmp_path / "b.nc")):
        assert source.georeference.transform == grid
        np.testing.assert_array_equal(values(source), CELLS)


def test_a_list_of_points_is_no_raster(tmp_path):
    xarray.Dataset(dict.fromkeys("xyz", ("station", CELLS[0]))).to_netcdf(tmp_path / "a.nc")
    xarray.Dataset({"z": ("station", CELLS[0])}).to_netcdf(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        with pytest.raises(hydrogrid.InputError, match="not a raster"):
            open_source(tmp_path / name)


def test_a_curved_grid_gets_a_notice(tmp_path, caplog):
    coordinates = {name: (("j", "i"), CELLS**1.1, about) for name, (_, about) in DEGREES.items()}
    xarray.DataArray(CELLS, coordinates, ("j", "i"), "z").to_netcdf(tmp_path / "a.nc")
    assert len([*readings(tmp_path / "a.nc")]) == caplog.text.count("arrays of coordinates")


def test_a_setting_another_folder_or_an_open_dataset_change_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GDAL_NETCDF_BOTTOMUP", "YES")
    netcdf("a.nc", DEGREES, order=["lon", "lat"])
    with rasterio.open('NETCDF:"a.nc":z') as dataset:
        sources = [open_source(dataset), pickle.loads(pickle.dumps(open_source("NETCDF:a.nc:z")))]
    monkeypatch.chdir(tmp_path.parent)
    for source in sources:
        np.testing.assert_array_equal(hydrogrid.fill(source, cluster_size=4), CELLS)
