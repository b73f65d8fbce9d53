"""Every job stays within the needs that it declares, and would not stay within half of them.

Each case is one way through a command, on the terrains that are worst for it. A name with "64"
stands for that terrain in float64 and in degrees, where areas are summed beside counts.
"""

import re
from functools import cache
from typing import NamedTuple

import pytest

import hydrogrid
from hydrogrid.cli import commands
from hydrogrid.engine import budget
from hydrogrid.graph.paths.searches import SEARCHES
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.options import METHODS
from hydrogrid.store.boundary import boundary_shape
from tests.allocation import RECORDS, measure
from tests.worst_terrains import CLUSTER, Site

NO_JOB = {"info", "qgis"}
FUNCTIONS = {"length": "flow_length", "index": "upstream_index", "cost": "cost_distance"}


class Case(NamedTuple):
    output: str
    terrains: list[str]
    given: object
    options: dict
    """The input and any option may be a function of the `Site`."""


def case(output, terrains, given=lambda site: site.dem, **options):
    return Case(output, terrains.split(", "), given, options)


def its(name):
    return lambda site: getattr(site, name)


def folder(**options):
    return lambda site: site.flow(**resolved(options, site))


def points(count):
    return lambda site: site.points(count)


def file(name):
    return lambda site: site.folder / name


def resolved(options, site):
    return {key: value(site) if callable(value) else value for key, value in options.items()}


def angles(site):
    return site.flow(method="dinf") / "direction.tif"


MARKS, FINER, DIRECTIONS, LEAVING = map(its, ("marks", "finer", "directions", "all_leaving"))
BURN = {"burn": MARKS, "burn_depth": 1}
LINKS = {"backlink": file("backlink.tif"), "allocation": file("allocation.tif")}

CASES = {
    "fill": case(".tif", "pits, pits 64, voids, void chessboard 64, spiral, hills"),
    "fill: sea": case(".tif", "pits, chessboard 64", sea_level=1.9),
    "fill: sinks": case(".tif", "pits, pits 64", sinks=MARKS),
    "fill: resampled sinks": case(".tif", "pits", sinks=FINER, resample=True),
    "fill: bridge": case(".tif", "voids, swallowing 64", voids="bridge"),
    "fill: burn": case(".tif", "pits, voids 64", **BURN),
    "fill: breach": case(".tif", "pits, spiral 64, hills", breach=8),
    "fill: all conditions": case(
        ".tif", "swallowing 64", sinks=points(3), voids="bridge", breach=8, sea_level=2, **BURN
    ),
    "flow": case("", "pits, pits 64, voids, voids 64, spiral, hills", method="d8"),
    "flow: strips": case("", "pits, voids", its("striped")),
    "flow: mosaic": case("", "pits 64", its("tiles")),
    "flow: resampled mosaic": case("", "pits 64", its("unlike_tiles"), resample=True),
    "flow: weights": case("", "pits, voids 64", weights=MARKS, units="km2"),
    "flow: burn": case("", "pits, voids 64", voids="bridge", **BURN),
    "flow: dinf": case("", "plane, spiral 64, hills", method="dinf"),
    "flow: mfd": case("", "plane, spiral 64, hills", method="mfd", weights=MARKS),
    "accumulate": case(".tif", "pits, spiral", DIRECTIONS, weights=MARKS, units="m2"),
    "accumulate: resampled": case(".tif", "pits", DIRECTIONS, weights=FINER, resample=True),
    "accumulate: angles": case(".tif", "plane, hills", angles),
    "accumulate: dinf": case(".tif", "plane, hills", folder(method="dinf")),
    "accumulate: mfd": case(".tif", "plane, voids 64", folder(method="mfd", voids="bridge")),
    "basins": case(".tif", "pits, voids 64"),
    "basins: directions": case(".tif", "pits", None, direction=LEAVING),
    "basins: angles": case(".tif", "voids, pits 64", folder(method="dinf")),
    "basins: table": case(".csv", "pits", None, direction=LEAVING),
    "basins: polygons": case(".gpkg", "hills", folder()),
    "watershed": case(".tif", "pits, voids 64, swallowing", outlet=points(20), snap_threshold=1),
    "watershed: far snap": case(
        ".tif", "swallowing 64, voids", folder(), outlet=points(2), snap=300, snap_threshold=1
    ),
    "watershed: polygons": case(".gpkg", "voids, hills", folder(), outlet=points(20), snap=0),
    "streams": case(".tif", "pits, voids 64", threshold=1),
    "streams: directions": case(
        ".tif", "plane, pits 64", None, direction=DIRECTIONS, threshold="1m2"
    ),
    "streams: table": case(".csv", "spiral 64", folder(), threshold=1),
    "streams: lines": case(".gpkg", "hills", folder(), threshold=100),
    "lakes": case(".tif", "pits, voids 64", depth=file("depth.tif")),
    "lakes: table": case(".csv", "pits 64", min_depth=0.1),
    "lakes: polygons": case(".gpkg", "pits, hills"),
    "hand": case(".tif", "pits, voids 64", threshold=1),
    "hand: folder": case(".tif", "pits 64", folder(), threshold="1m2"),
    "hand: burned folder": case(".tif", "pits 64", folder(**BURN), threshold=1),
    "length": case(".tif", "pits", upstream=True),
    "length: upstream": case(".tif", "voids, spiral 64", folder(), upstream=True),
    "length: downstream": case(".tif", "pits, spiral 64", folder(), downstream=True),
    "slope": case(".tif", "pits, voids 64"),
    "slope: mosaic": case(".tif", "voids 64", its("tiles")),
    "twi": case(".tif", "pits, voids 64"),
    "twi: folder": case(".tif", "pits, pits 64", folder()),
    "twi: mfd": case(".tif", "plane", folder(method="mfd", weights=MARKS)),
    "index": case(".tif", "pits, voids 64"),
    "index: folder": case(".tif", "voids, spiral 64", folder()),
    "index: directions": case(".tif", "pits", None, direction=LEAVING),
    "cost": case(".tif", "pits, spiral 64, hills", source=points(2), method="queue"),
    "cost: paths": case(".tif", "hills", source=points(1), to=points(3), path=file("paths.gpkg")),
    "cost: free ground": case(".tif", "pits 64", its("free_ground"), source=points(2), **LINKS),
    "cost: walk": case(".tif", "pits, pits 64", sources=MARKS, walk=True, **LINKS),
    "cost: separator": case(".tif", "pits", source=points(2), method="separator", cluster_size=32),
    "cost: hierarchy": case(".tif", "pits", source=points(2), method="hierarchy", cluster_size=32),
    "plot": case(".png", "pits 64", size=400),
    "plot: folder": case(".png", "pits 64", folder(method="dinf"), dem=its("dem"), size=400),
    "tile": case(".store", "pits 64"),
    "tile: mosaic": case(".store", "voids 64", its("tiles")),
    "export: strips": case(".tif", "pits", its("striped"), cluster_size=512),
    "export: mosaic": case(".tif", "voids 64", its("tiles"), cluster_size=512),
}


def command_of(name):
    return name.partition(":")[0]


@pytest.fixture(scope="module")
def usages(tmp_path_factory):
    """A function from a case's name to its usage on each of its terrains."""

    @cache
    def site(terrain):
        name, wide = re.fullmatch(r"(.*?)( 64)?", terrain).groups()
        return Site(tmp_path_factory.mktemp("site"), name, "f8" if wide else "f4", bool(wide))

    def usage(name, terrain):
        (suffix, _, given, options), where, command = CASES[name], site(terrain), command_of(name)
        job = getattr(hydrogrid, FUNCTIONS.get(command, command))
        arguments = given and given(where), tmp_path_factory.mktemp("job") / f"result{suffix}"
        options = {"cluster_size": CLUSTER} | resolved(options, where)
        return measure(lambda: job(*arguments, overwrite=True, quiet=True, **options), strict=True)

    return cache(lambda name: {terrain: usage(name, terrain) for terrain in CASES[name].terrains})


def stored_beside_summaries(usage):
    """Return the bytes stored for each cell, less a fair share for summaries.

    The plan takes every cluster for a full one with four neighbours. On this raster that is over
    three times the boundary that there is, and would leave room for whole layers.
    """
    grid, needs = usage.plan.grid, usage.needs
    boundary = sum(len(boundary_shape(grid, cluster).cells) for cluster in range(grid.count))
    summaries = boundary * (needs.boundary / 2 + needs.layers) + RECORDS * grid.count
    return (usage.stored - summaries) / grid.cells


@pytest.mark.parametrize("name", CASES)
def test_a_job_stays_within_its_needs(name, usages):
    for terrain, usage in usages(name).items():
        assert not usage.overruns(), f"{terrain}\n{usage}"
        layers = usage.needs.layers + usage.needs.unreserved
        assert stored_beside_summaries(usage) <= layers, f"{terrain}\n{usage}"


@pytest.mark.parametrize("name", [name for name in CASES if "hills" in CASES[name].terrains])
def test_ordinary_ground_fits_the_disk_that_is_reserved(name, usages):
    usage = usages(name)["hills"]
    assert usage.stored <= budget.stored_bytes(usage.plan.grid, usage.needs), usage


@pytest.mark.parametrize("command", sorted(set(map(command_of, CASES))))
def test_half_the_memory_for_a_task_would_not_do(command, usages):
    found = [use for name in CASES if command_of(name) == command for use in usages(name).values()]
    assert max(usage.most("task") / usage.needs.task for usage in found) > 0.5


def test_every_command_has_a_case():
    assert set(commands.list_commands(None)) - NO_JOB == set(map(command_of, CASES))


def test_every_method_and_condition_has_a_case():
    given = [case.options for case in CASES.values()]
    assert {options.get("method") for options in given} >= {*METHODS, *SEARCHES}
    assert {key for options in given for key in options} >= set(Conditions._fields) - {
        "point_crs",
        "xy",
    }
