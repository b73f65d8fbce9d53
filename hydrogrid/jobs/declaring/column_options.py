"""The options that describe each polygon of `basins`, `subcatchments` and `watershed`."""

from hydrogrid.jobs.declaring.shared_options import VECTOR_FORMATS
from hydrogrid.parameters import Option, Output

COLUMN_OPTIONS = (
    Option(
        "describe",
        "switch",
        "Add heights, slope, centroid and longest flow path",
        "Add columns for each polygon's heights, mean slope, centroid and longest flow path.",
    ),
    Option(
        "summarize",
        "named rasters",
        "Rasters to summarize, such as rainfall",
        "Add a raster's least, mean and greatest value in each polygon, and the share that it "
        "covers. `resample` averages it.",
    ),
    Option(
        "classes",
        "named rasters",
        "Rasters of classes, such as land cover",
        "Add the share of each polygon that each of a raster's classes takes, of at most 256. "
        "`resample` takes the nearest.",
    ),
)

LONGEST_PATH = Output(
    "vector",
    "Longest flow paths",
    f"A {VECTOR_FORMATS} for the line of the longest flow path in each polygon.",
    style="flow paths",
    keyword="longest_path",
    geometry="Line",
)
