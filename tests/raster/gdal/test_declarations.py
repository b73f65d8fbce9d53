"""What a file declares about its values is honoured, or the user is told."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

import hydrogrid
from hydrogrid.raster.height_units import metres_per_height
from hydrogrid.raster.opening import open_source
from hydrogrid.raster.unit_names import metres_in
from tests.rasters import UTM, write

US_FOOT = 1200 / 3937
RAMP = np.tile(np.arange(6, dtype="float32"), (5, 1))
SPELLINGS = {
    1: "m|M|Meters|metre|[m]|m a.s.l.|masl|m_amsl|metres above sea level|m (NAVD88)|m ü. NHN|mAOD"
    "|Elevation (m)|height in metres|mètres|meters_above_geoid|m MSL",
    0.1: "dm|Decimeters|0.1 m",
    0.01: "cm|centimetres|CENTIMETER|cm above NAP|1e-2 m",
    0.001: "mm|millimeters",
    1000: "km|Kilometres",
    0.3048: "ft|Feet|foot|international_foot|ft.|feet (NAVD 88)|Foot_International|0.3048 metre",
    US_FOOT: "us-ft|US survey foot|Foot_US|ftUS|feet (US)|U.S. Survey Feet|US_survey_feet|usft"
    "|survey feet|ft (US survey)",
    0.3047972654: "Clarke's foot",
    None: "m/s|m2|m s-1|mm/day|degrees|1|0 m|ms|furlongs per fortnight|",
}


@pytest.mark.parametrize("metres", SPELLINGS)
def test_units_in_their_usual_spellings(metres):
    for text in SPELLINGS[metres].split("|"):
        assert metres_in(text) == (metres and pytest.approx(metres, rel=1e-9)), text


def metres(raster):
    return metres_per_height(open_source(raster), None)


def edited(path, unit=None, band_tags=(), **tags):
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(**tags)
        dataset.update_tags(1, **dict(band_tags))
        if unit:
            dataset.units = [unit]
    return path


def test_centimetres_give_the_slope_and_survive_every_copy(tmp_path):
    dem = edited(write(tmp_path / "dem.tif", (1000 * RAMP).astype("int32")), "cm")
    store = hydrogrid.tile(dem, tmp_path / "store")
    hydrogrid.export(store, tmp_path / "back.tif")
    hydrogrid.fill(tmp_path / "back.tif", tmp_path / "filled.tif")
    assert hydrogrid.slope(tmp_path / "filled.tif").read()[2, 2] == pytest.approx(45)
    assert metres(hydrogrid.Raster(dem).to_xarray()) == 0.01


def test_a_unit_in_the_metadata(tmp_path):
    assert metres(edited(write(tmp_path / "a.tif", RAMP), band_tags={"UNITS": "dm"})) == 0.1
    assert metres(edited(write(tmp_path / "b.tif", RAMP), elevation_units="feet")) == 0.3048
    assert metres(xarray.DataArray(RAMP, attrs={"Units": "mm"})) == 0.001
    assert metres(write(tmp_path / "c.tif", RAMP, crs="EPSG:26916+6360")) == pytest.approx(US_FOOT)


ARC_INFO = "Projection UTM\nZone 33\nDatum WGS84\nZunits {}\nUnits METERS\nParameters\n"
VERTCS = (
    CRS.from_epsg(26916).to_wkt(version="WKT1_ESRI") + ',VERTCS["NAVD_1988",VDATUM["North_American'
    '_Vertical_Datum_1988"],PARAMETER["Direction",1.0],UNIT["Foot_US",0.3048006096012192]]'
)


@pytest.mark.parametrize(("name", "driver"), [("dem.asc", "AAIGrid"), ("dem.bil", "EHdr")])
@pytest.mark.parametrize(
    ("text", "expected"),
    [(ARC_INFO.format("FEET"), 0.3048), (ARC_INFO.format("100.0"), 0.01),
     (ARC_INFO.format("NO"), 1), (VERTCS, US_FOOT)],
)  # fmt: skip
def test_a_unit_in_an_esri_prj(name, driver, text, expected, tmp_path, caplog):
    write(tmp_path / name, RAMP, driver=driver)
    (tmp_path / "dem.prj").write_text(text)
    assert metres(tmp_path / name) == pytest.approx(expected, rel=1e-9) and not caplog.text


@pytest.mark.parametrize(
    ("name", "driver", "header", "line"),
    [("a.dat", "ENVI", "a.hdr", "data units = cm"), ("a.sdat", "SAGA", "a.sgrd", "UNIT\t= cm")],
)
def test_a_unit_in_a_header_file(name, driver, header, line, tmp_path, caplog):
    write(tmp_path / name, RAMP, driver=driver)
    assert metres(tmp_path / name) == 1 and not caplog.text
    with open(tmp_path / header, "a") as file:
        print(line, file=file)
    assert metres(tmp_path / name) == 0.01


def test_sagas_z_factor_is_a_scale(tmp_path):
    path, header = write(tmp_path / "a.sdat", 100 * RAMP, driver="SAGA"), tmp_path / "a.sgrd"
    header.write_text(header.read_text().replace("Z_FACTOR\t= 1.0", "Z_FACTOR\t= 0.1"))
    assert hydrogrid.slope(path).read()[2, 2] == pytest.approx(45)


def vrt_of(path, *sources, extra=""):
    parts = "".join(
        f'<ComplexSource><SourceFilename relativeToVRT="1">{source.name}</SourceFilename>'
        f"<SourceBand>1</SourceBand>{extra}</ComplexSource>"
        for source in sources
    )
    path.write_text(
        '<VRTDataset rasterXSize="6" rasterYSize="5">'
        f'<VRTRasterBand dataType="Float32" band="1">{parts}</VRTRasterBand></VRTDataset>'
    )
    return path


def test_a_vrt_has_the_unit_of_its_sources_unless_it_scales_them(tmp_path):
    feet, metric = (edited(write(tmp_path / f"{unit}.tif", RAMP), unit) for unit in ("ft", "m"))
    assert metres(vrt_of(tmp_path / "outer.vrt", vrt_of(tmp_path / "a.vrt", feet))) == 0.3048
    assert metres(vrt_of(tmp_path / "b.vrt", feet, extra="<ScaleRatio>0.3048</ScaleRatio>")) == 1
    with pytest.raises(hydrogrid.InputError, match=r"mixes units.*ft\.tif is in ft"):
        open_source(vrt_of(tmp_path / "c.vrt", feet, metric))


def test_a_unit_in_doubt_gets_a_notice(tmp_path, caplog):
    assert metres(edited(write(tmp_path / "a.tif", RAMP), "cubits")) == 1
    assert "'cubits'" in caplog.text and "--z-unit" in caplog.text
    assert metres(edited(write(tmp_path / "b.tif", RAMP, crs="EPSG:32633+5703"), "cm")) == 0.01
    assert "although its CRS says m" in caplog.text


def test_depths_get_a_notice(tmp_path, caplog):
    array = xarray.DataArray(RAMP, dims=("y", "x"), name="bed", attrs={"positive": "down"})
    array.to_netcdf(tmp_path / "bed.nc")
    hydrogrid.tile(array, tmp_path / "store")
    charted = write(tmp_path / "a.tif", RAMP, crs="EPSG:32633+5715")
    for raster in (array, tmp_path / "bed.nc", tmp_path / "store", charted):
        caplog.clear()
        open_source(raster)
        assert caplog.text.count("declares depths") == 1, raster


def invalid_cells(path, **options):
    return np.argwhere(hydrogrid.Raster(path, **options).read(masked=True).mask).tolist()


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int32", "float32", "float64"])
@pytest.mark.parametrize("nodata", [None, 7])
def test_an_alpha_band_of_any_dtype(dtype, nodata, tmp_path):
    bands = np.array([[[5, 6, 7, 8]], [[0, 1, 255, 255]]], dtype)
    profile = {"height": 1, "width": 4, "count": 2, "dtype": dtype, "nodata": nodata} | UTM
    with rasterio.open(tmp_path / "a.tif", "w", alpha="YES", **profile) as dataset:
        dataset.write(bands)
    assert invalid_cells(tmp_path / "a.tif") == [[0, 0], [0, 2]][: 1 + bool(nodata)]
    assert open_source(tmp_path / "a.tif").bands == 1


@pytest.mark.parametrize("form", ["inside", "beside", "ascii"])
def test_a_mask_together_with_a_nodata_tag(form, tmp_path):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=form == "inside"):
        path = write(tmp_path / "a.tif", RAMP[:1], mask=RAMP[:1] == 1, nodata=4)
    if form == "ascii":
        rasterio.shutil.copy(path, path := tmp_path / "a.asc", driver="AAIGrid")
    assert invalid_cells(path) == [[0, 1], [0, 4]]


def test_a_palette_is_in_doubt_only_for_heights(tmp_path, caplog):
    with rasterio.open(write(tmp_path / "a.tif", RAMP.astype("uint8")), "r+") as dataset:
        dataset.write_colormap(1, {value: (value, 0, 0, 255) for value in range(6)})
    np.testing.assert_array_equal(hydrogrid.Raster(tmp_path / "a.tif"), RAMP)
    hydrogrid.slope(tmp_path / "a.tif", band=1)
    assert not caplog.text
    hydrogrid.slope(tmp_path / "a.tif", band=None)
    assert "colour table" in caplog.text


def test_band_1_is_a_guess_only_among_several(tmp_path, caplog):
    xarray.DataArray([RAMP] * 3, dims=("time", "y", "x"), name="z").to_netcdf(tmp_path / "a.nc")
    hydrogrid.fill(RAMP, **UTM)
    hydrogrid.info(tmp_path / "a.nc", band=1)
    assert "--band" not in caplog.text
    hydrogrid.info(tmp_path / "a.nc")
    assert "3 bands" in caplog.text and "--band" in caplog.text


def test_a_rotated_grid_has_true_slopes_and_a_sheared_one_a_notice(caplog):
    rotated = hydrogrid.slope(10 * RAMP, **UTM | {"transform": Affine(8, 6, 5e5, 6, -8, 5e6)})
    assert rotated.read()[2, 2] == pytest.approx(45) and not caplog.text
    hydrogrid.slope(RAMP, **UTM | {"transform": Affine(10, 3, 5e5, 0, -10, 5e6)})
    assert "is sheared" in caplog.text


def test_control_points_get_a_notice_unless_a_transform_is_given(tmp_path, caplog):
    points = [GroundControlPoint(*at) for at in ((0, 0, 0, 50), (5, 0, 0, 0), (0, 6, 60, 50))]
    path = write(tmp_path / "a.tif", RAMP, transform=None, gcps=points)
    open_source(path, **UTM)
    assert not caplog.text
    open_source(path)
    assert "ground control points" in caplog.text and "gdalwarp" in caplog.text


def test_a_crs_that_is_not_tied_to_the_earth_gets_a_notice(caplog):
    hydrogrid.slope(RAMP, **UTM | {"crs": 'LOCAL_CS["Site",UNIT["metre",1]]'})
    assert "'Site', is a local one" in caplog.text
