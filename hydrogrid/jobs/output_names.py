"""An output's name promises a format, and must not promise another than the one written."""

from pathlib import Path

from hydrogrid.errors import OptionError
from hydrogrid.options import PathLike

GEOTIFF_SUFFIXES = (".tif", ".tiff", ".gtiff", ".geotiff")

# rasterio lists only the raster formats that its GDAL can write. These are the usual others.
_OTHER_FORMATS = (
    "7z adf asc bil bip bsq bz2 csv dbf dem dgn dt0 dt1 dt2 dwg dxf ecw fgb flt gdb geojson "
    "geojsonl geojsons gml gpkg gpx grb grib gz h5 hdf hdf5 hdr hgt img jp2 jpeg jpg json kea kml "
    "kmz las laz mbtiles mif nc nc4 ods parquet pdf pmtiles png sdat sgrd shp shx shz sid sqlite "
    "svg tab tar tgz topojson tsv txt vrt xls xlsx xz zarr zip"
)


def required_path(output: PathLike) -> PathLike:
    """Return the name of a file to write, for a job that has no result without one."""
    if not output:
        raise OptionError("Give the file to write as output.")
    return output


def geotiff_path(output: PathLike | None) -> PathLike | None:
    """Return the name of a GeoTIFF to write, unless it promises another format."""
    if output is not None and _names_other_format(output):
        raise OptionError(
            f"{output} would be written as a GeoTIFF. Give a name that ends in .tif; "
            "gdal_translate converts that to other formats."
        )
    return output


def store_path(output: PathLike) -> PathLike:
    """Return the name of a cluster store to write, unless it promises another format."""
    if Path(output).suffix.lower() in GEOTIFF_SUFFIXES or _names_other_format(output):
        raise OptionError(
            f"{output} would be written as a cluster store, which only hydrogrid reads. "
            "Give a name that ends in .store, or use hydrogrid export for a GeoTIFF."
        )
    return output


def _names_other_format(output: PathLike) -> bool:
    """Return whether the extension is that of a format other than GeoTIFF or a store."""
    suffix = Path(output).suffix.lower()
    if suffix in ("", ".store", *GEOTIFF_SUFFIXES):
        return False
    from rasterio.drivers import raster_driver_extensions

    return suffix[1:] in {*_OTHER_FORMATS.split(), *raster_driver_extensions()}
