import numpy as np
import pytest
import rasterio

from hydrogrid.raster.formats.file_source import FileSource
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box
from tests.rasters import UTM

IN_BAND = '<PAMRasterBand band="1"><NoDataValue>{}</NoDataValue></PAMRasterBand>'
IN_METADATA = '<Metadata><MDI key="NODATA_VALUES">{}</MDI></Metadata>'


@pytest.mark.parametrize(
    ("dtype", "tag", "sidecar", "written"),
    [
        ("float32", -9999, "", None),
        ("float32", None, IN_BAND.format(-9999), None),
        ("int64", None, IN_BAND.format(-(2**63)), -(2**63)),
        ("int16", None, IN_METADATA.format(7), 7),
    ],
)
def test_every_dataset_of_a_geotiff_finds_the_same_invalid_cells(
    dtype, tag, sidecar, written, tmp_path
):
    """The lower half is `written` as no data, or else its tiles are left out of the file."""
    profile = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True, **UTM}
    path = tmp_path / "dem.tif"
    with rasterio.open(path, "w", "GTiff", 32, 32, 1, dtype=dtype, nodata=tag, **profile) as file:
        file.write(np.full((1, 16, 32), 100, dtype), window=((0, 16), (0, 32)))
        if written is not None:
            file.write(np.full((1, 16, 32), written, dtype), window=((16, 32), (0, 32)))
    if sidecar:
        (tmp_path / "dem.tif.aux.xml").write_text(f"<PAMDataset>{sidecar}</PAMDataset>")
    source = FileSource(str(path))
    for _ in range(2):
        invalid = Validity(source.band, "dem").invalid(source.read(Box(0, 0, 32, 32)))
        assert invalid.sum(axis=1).tolist() == [0] * 16 + [32] * 16
        source.close()
