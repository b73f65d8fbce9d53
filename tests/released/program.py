"""A user's program, written against the released commit 7179567, and the files that it left.

Run under that commit, this file writes the rest of its folder again: `stored/` with the inputs, a
cluster store and flow folders, and `results.npz` with what `results` gave.
"""

import csv
import inspect
import json
import os
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely

import hydrogrid
from hydrogrid import cli, graph

HERE = Path(__file__).resolve().parent
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500000, 0, -10, 5000000)}
CULVERT = shapely.LineString([(500025, 4999965), (500205, 4999835)])
FOLDERS = {
    "plain": {},
    "angles": {"method": "dinf", "voids": "bridge", "z_unit": "ft"},
    "burned": {"burn": CULVERT, "burn_depth": 3, "breach": 2, "encoding": "taudem", "units": "m2"},
}
COMMANDS = [
    "flow dem.store --method mfd --weights dem.tif --units km2 --cluster-size 8",
    "fill dem.tif -o filled.tif --sinks 500105,4999905 --compress lzw",
    "export dem.store -o exported.tif",
    "accumulate plain/direction.tif -o summed.tif --weights dem.tif",
    "watershed plain -o watershed.csv --outlets gauges.csv --snap 2 --snap-threshold 10",
    "basins --direction burned/direction.tif -o basins.shp",
    "streams dem.tif -o rivers.gpkg --threshold 0.1ha",
    "lakes dem.tif -o lakes.geojson --depth depth.tif --min-depth 1",
    "cost dem.tif -o cost.tif --source 500005,4999895 --to 500205,4999835 --path route.fgb",
]


def store_files():
    """Write the inputs, the store and the flow folders into the current folder."""
    row, col = np.indices((22, 27))
    z = (60 - row + abs(col - 13) + (row * 37 + col * col * 11) % 7).astype(np.int16)
    z[9, 8:10] = z[0, :4] = -9999
    with rasterio.open(
        "dem.tif", "w", "GTiff", 27, 22, 1, dtype="int16", nodata=-9999, **GRID
    ) as f:
        f.write(z, 1)
    Path("gauges.csv").write_text("name;x;y\n007;500135,5;4999795\nupper;500125;4999915\n")
    hydrogrid.tile("dem.tif", "dem.store", cluster_size=8)
    for name, options in FOLDERS.items():
        hydrogrid.flow("dem.tif", name, **options)


def results():
    """Return arrays by name, from a current folder that holds what `store_files` wrote."""
    found = dict(zip(hydrogrid.Flow._fields, hydrogrid.flow("dem.store"), strict=True))
    found["burned fill"] = hydrogrid.fill("dem.tif", burn=CULVERT, burn_depth=2, voids="bridge")
    found["walk"] = hydrogrid.cost_distance("dem.tif", source=(500005, 4999895), walk=True).distance
    for name in ("dem.tif", *FOLDERS):
        found[f"basins of {name}"] = hydrogrid.basins(name)
        found[f"watershed of {name}"] = hydrogrid.watershed(name, outlets="gauges.csv", snap=0)
        found[f"streams of {name}"] = hydrogrid.streams(name, threshold=8)
        found[f"hand of {name}"] = hydrogrid.hand(name, threshold=8)
        found[f"length of {name}"] = hydrogrid.flow_length(name, downstream=True)
        found[f"index of {name}"] = hydrogrid.upstream_index(name)
        found[f"slope of {name}"] = hydrogrid.slope(name)
        found[f"twi of {name}"] = hydrogrid.twi(name)
    before = set(Path().rglob("*"))
    for line in COMMANDS:
        assert cli.run([*line.split(), "--quiet"]) == 0, line
    written = sorted(path for path in set(Path().rglob("*")) - before if path.is_file())
    found["files"] = [path.as_posix() for path in written]
    for path in written:
        found |= {f"{path.as_posix()} {part}": value for part, value in contents(path).items()}
    return {name: np.asarray(value) for name, value in found.items()}


def contents(path):
    if path.suffix == ".tif":
        with rasterio.open(path) as f:
            header = f.nodata, f.crs.to_epsg(), f.transform[:6], f.units, f.descriptions
            parameters = f.tags().get("HYDROGRID_PARAMETERS", "")
            return {"cells": f.read(), "header": repr(header), "parameters": parameters}
    if path.suffix == ".csv":
        return {"rows": list(csv.reader(path.read_text().splitlines()))}
    if path.suffix in (".shp", ".gpkg", ".geojson", ".fgb"):
        about, _, shapes, columns = pyogrio.raw.read(path)
        vertices = shapely.get_coordinates(shapely.from_wkb(shapes))
        return {"names": about["fields"].astype(str), "columns": columns, "vertices": vertices}
    return {}


def interface():
    """Return a line for each public name, keyword with its default, flag and choice."""
    lines = []
    for package in (hydrogrid, graph):
        for name in package.__all__:
            lines.append(f"{package.__name__}.{name}")
            if inspect.isfunction(function := getattr(package, name)):
                for place, p in enumerate(inspect.signature(function).parameters.values()):
                    where = place if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.name
                    lines.append(f"{name}({p.name}={p.default!r}) {where}")
    for name in cli.COMMANDS:
        for p in cli.commands.get_command(None, name).params:
            words = ["", *getattr(p.type, "choices", ())]
            lines += [f"{name} {flag} {word}".strip() for flag in p.opts for word in words]
    return lines


if __name__ == "__main__":
    shutil.rmtree(HERE / "stored", ignore_errors=True)
    os.mkdir(HERE / "stored")
    with chdir(HERE / "stored"):
        store_files()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(HERE / "stored", folder, dirs_exist_ok=True)
        np.savez_compressed(HERE / "results.npz", **results(), interface=json.dumps(interface()))
