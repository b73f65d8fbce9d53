"""Run one job in a peer tool, from GeoTIFF to GeoTIFF, the way its own docs do it.

    run_peer.py flow topotoolbox dem.tif out/     fill, D8 across flats, accumulation
    run_peer.py dinf richdem dem.tif out/         the same by D-infinity
    run_peer.py fill richdem dem.tif out/
    run_peer.py cost skimage friction.tif out/    cost distance from the centre cell
    run_peer.py rain richdem dem.tif out/         ponds after 30 mm of rain
    run_peer.py streams pyflwdir d8.tif out/      from directions, river lines with Strahler order

It runs in the peers' environment, so it imports nothing from this repository.
Outputs are uncompressed wherever the peer lets us choose, which favours the peer.
The peers are not dependencies of hydrogrid: README.md beside this file says how to install them.
"""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

JOBS = ("flow_", "dinf_", "fill_", "cost_", "rain_", "streams_")


def read(path: str) -> tuple[Any, dict[str, Any]]:
    import rasterio

    with rasterio.open(path) as src:
        return src.read(1), src.profile


def write(path: str, array: Any, profile: dict[str, Any]) -> None:
    import rasterio

    profile = profile | {"driver": "GTiff", "dtype": array.dtype, "nodata": None, "compress": None}
    with rasterio.open(path, "w", **profile) as dst:
        dst.write(array, 1)


def grass(raster: str, script: str) -> None:
    steps = f"r.in.gdal input={shlex.quote(raster)} output=input --q"
    steps += f" && g.region raster=input && {script}"
    subprocess.run(["grass", "--tmp-location", raster, "--exec", "sh", "-c", steps], check=True)


def export(name: str, out: str) -> str:
    return f"r.out.gdal -c -f input={name} output={shlex.quote(out)}/{name}.tif --o --q"


def load_overflow() -> Any:
    import overflow
    from osgeo import gdal

    if not hasattr(gdal.Dataset, "Close"):  # new in GDAL 3.8; Debian 12 has 3.6
        gdal.Dataset.Close = gdal.Dataset.FlushCache
    return overflow


def rain_richdem(dem: str, out: str) -> None:
    import numpy
    import richdem

    heights, profile = read(dem)
    ground = richdem.rdarray(heights.astype("float64"), no_data=-9999)
    water = richdem.rdarray(numpy.full(ground.shape, 0.03), no_data=-9999)
    labels = richdem.get_new_depression_hierarchy_labels(ground.shape)
    depressions, directions = richdem.get_depression_hierarchy(ground, labels)
    richdem.fill_spill_merge(ground, labels, directions, depressions, water)
    write(f"{out}/depth.tif", numpy.asarray(water, "float32"), profile)


def flow_topotoolbox(dem: str, out: str) -> None:
    import topotoolbox

    flow = topotoolbox.FlowObject(topotoolbox.read_tif(dem))
    topotoolbox.write_tif(flow.flow_accumulation(), f"{out}/accumulation.tif")


def flow_pyflwdir(dem: str, out: str) -> None:
    import pyflwdir

    z, profile = read(dem)
    filled, d8 = pyflwdir.dem.fill_depressions(z, nodata=profile["nodata"])
    flow = pyflwdir.from_array(d8, ftype="d8", transform=profile["transform"], check_ftype=False)
    write(f"{out}/filled.tif", filled, profile)
    write(f"{out}/direction.tif", d8, profile)
    write(f"{out}/accumulation.tif", flow.upstream_area(), profile)


def streams_pyflwdir(directions: str, out: str) -> None:
    import pyflwdir
    from geopandas import GeoDataFrame

    codes, profile = read(directions)
    flow = pyflwdir.from_array(codes, "d8", check_ftype=False, transform=profile["transform"])
    is_stream = flow.upstream_area() >= 1000
    features = flow.streams(is_stream, strord=flow.stream_order(mask=is_stream))
    GeoDataFrame.from_features(features, profile["crs"]).to_file(f"{out}/streams.gpkg")


def flow_surtgis(dem: str, out: str) -> None:
    import surtgis

    heights, profile = read(dem)
    metres = abs(profile["transform"].a)
    filled = surtgis.priority_flood_fill(heights.astype("float64"), metres)
    write(f"{out}/filled.tif", filled.astype(heights.dtype), profile)
    counts = surtgis.flow_accumulation_d8(surtgis.flow_direction_d8(filled, metres), metres)
    write(f"{out}/accumulation.tif", counts, profile)


def flow_richdem(dem: str, out: str, method: str = "D8") -> None:
    import numpy
    import richdem

    z, profile = read(dem)
    z = richdem.rdarray(z.astype("float32"), no_data=profile["nodata"])
    richdem.FillDepressions(z, epsilon=True, in_place=True)
    write(f"{out}/filled.tif", numpy.asarray(z), profile)
    write(f"{out}/accumulation.tif", numpy.asarray(richdem.FlowAccumulation(z, method)), profile)


def dinf_richdem(dem: str, out: str) -> None:
    flow_richdem(dem, out, "Dinf")


def flow_whitebox(dem: str, out: str) -> None:
    import whitebox_workflows

    tools = whitebox_workflows.WbEnvironment()
    tools.flow_accum_full_workflow(
        tools.read_raster(dem),
        out_type="cells",
        breached_dem_output_path=f"{out}/filled.tif",
        flow_dir_output_path=f"{out}/direction.tif",
        output_path=f"{out}/accumulation.tif",
    )


def flow_overflow(dem: str, out: str) -> None:
    overflow = load_overflow()
    overflow.fill(dem, f"{out}/filled.tif")
    overflow.flow_direction(f"{out}/filled.tif", f"{out}/direction.tif")
    overflow.accumulation(f"{out}/direction.tif", f"{out}/accumulation.tif")


def flow_watershed(dem: str, out: str) -> None:
    step = "r.watershed -s -a elevation=input accumulation=accumulation drainage=direction --q"
    grass(dem, f"{step} && {export('accumulation', out)} && {export('direction', out)}")


def flow_terraflow(dem: str, out: str) -> None:
    step = "r.terraflow -s elevation=input accumulation=accumulation filled=filled memory=500 --q"
    grass(dem, f"{step} && {export('accumulation', out)} && {export('filled', out)}")


def fill_topotoolbox(dem: str, out: str) -> None:
    import topotoolbox

    topotoolbox.write_tif(topotoolbox.read_tif(dem).fillsinks(), f"{out}/filled.tif")


def fill_richdem(dem: str, out: str) -> None:
    import numpy
    import richdem

    z, profile = read(dem)
    z = richdem.rdarray(z, no_data=profile["nodata"])
    richdem.FillDepressions(z, in_place=True)
    write(f"{out}/filled.tif", numpy.asarray(z), profile)


def fill_overflow(dem: str, out: str) -> None:
    overflow = load_overflow()
    overflow.fill(dem, f"{out}/filled.tif")


def cost_skimage(friction: str, out: str) -> None:
    from skimage.graph import MCP_Geometric

    cost, profile = read(friction)
    cell = (abs(profile["transform"].e), abs(profile["transform"].a))
    centre = (cost.shape[0] // 2, cost.shape[1] // 2)
    distance, _ = MCP_Geometric(cost, sampling=cell).find_costs([centre])
    write(f"{out}/distance.tif", distance, profile)


def cost_whitebox(friction: str, out: str) -> None:
    import numpy
    import whitebox_workflows

    cost, profile = read(friction)
    source = numpy.zeros(cost.shape, "uint8")
    source[cost.shape[0] // 2, cost.shape[1] // 2] = 1
    write(f"{out}/source.tif", source, profile)
    tools = whitebox_workflows.WbEnvironment()
    tools.cost_distance(
        tools.read_raster(f"{out}/source.tif"),
        tools.read_raster(friction),
        output_path=f"{out}/distance.tif",
    )


def cost_grass(friction: str, out: str) -> None:
    import rasterio

    with rasterio.open(friction) as src:
        x, y = src.xy(src.height // 2, src.width // 2)
    step = f"r.cost input=input output=distance start_coordinates={x},{y} memory=4000 --q"
    grass(friction, f"{step} && {export('distance', out)}")


if __name__ == "__main__":
    if len(sys.argv) != 5 or f"{sys.argv[1]}_{sys.argv[2]}" not in globals():
        jobs = [n.replace("_", " ") for n in globals() if n.startswith(JOBS)]
        sys.exit(f"{__doc__}\nJobs: {', '.join(jobs)}")
    job, peer, raster, folder = sys.argv[1:]
    Path(folder).mkdir(parents=True, exist_ok=True)
    globals()[f"{job}_{peer}"](raster, folder)
