import pytest
from rasterio.crs import CRS

from hydrogrid.raster.georeference import UNPLACED, Georeference

OLD_WEB_MERCATOR = "+proj=merc +a=6378137 +b=6378137 +units=m +nadgrids=@null +wktext"


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:5070", "EPSG:3413", "EPSG:32632+8228"])
def test_a_local_projection_is_plainly_in_metres_whatever_its_heights_are_in(crs):
    assert Georeference((1, 1), UNPLACED, CRS.from_user_input(crs)).is_plainly_in_metres


@pytest.mark.parametrize(
    "crs",
    [
        None,
        "EPSG:4326",
        "EPSG:2246",
        "EPSG:2246+5703",
        "EPSG:3857",
        "ESRI:102100",
        OLD_WEB_MERCATOR,
    ],
)
def test_degrees_feet_and_web_mercator_are_not(crs):
    assert not Georeference((1, 1), UNPLACED, crs and CRS.from_user_input(crs)).is_plainly_in_metres
