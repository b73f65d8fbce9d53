"""Every job stays within the needs that it declares, and would not stay within half of them.

Each case is one way through a command, on the terrains that are worst for it. A name with "64"
stands for that terrain in float64 and in degrees, where areas are summed beside counts.
"""

import re
from functools import cache

import pytest

import hydrogrid
from hydrogrid.cli import commands
from hydrogrid.engine import budget
from hydrogrid.graph.paths.searches import SEARCHES
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.options import METHODS
from hydrogrid.store.boundary import boundary_shape
from tests.allocation import RECORDS, measure
from tests.cases import BUDGET as CASES
from tests.cases.forms import resolved
from tests.worst_terrains import CLUSTER, Site

NO_JOB = {"compile", "info", "qgis"}
FUNCTIONS = {"length": "flow_length", "index": "upstream_index", "cost": "cost_distance"}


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
    summaries = boundary * (2 * needs.stored_summaries + needs.layers) + RECORDS * grid.count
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
