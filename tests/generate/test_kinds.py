"""What a declaration with every kind of several forms becomes, as flags and in QGIS."""

import json
from typing import Unpack

import click
import pytest

from generate.catalogue import catalogue
from generate.declarations import Declared, check
from generate.plugin import algorithms
from hydrogrid.cli.building import build_command
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import RASTER
from hydrogrid.options import Options
from hydrogrid.parameters import Option, Output

COMMAND = Command(
    title="Everything",
    group=Group.TERRAIN,
    input=RASTER,
    options=[
        Option("mm", "numbers or rasters", "Rain (mm)", "Rain."),
        Option("loss", "number or raster", "Loss", "Loss."),
        Option("summarize", "named rasters", "Rasters", "Rasters."),
        Option("outlets", "features", "Outlets", "Outlets."),
        Option("id", "column", "Name", "Names.", column_of="outlets"),
        Option("snap", "reach", "Snap within (cells)", "Reach."),
        Option("zoom", "vector or bounds", "Extent", "Extent."),
    ],
    outputs=[Output("raster", "Depth", "Depth."), Output("vector", "Ponds", "", keyword="ponds")],
    summary=lambda result: [f"{result} m3 fell."],
)


@COMMAND
def everything(
    raster,
    output=None,
    *,
    mm,
    loss=0,
    summarize=None,
    outlets=None,
    id=None,
    snap=5,
    zoom=None,
    ponds=None,
    **options: Unpack[Options],
):
    """Do everything."""


DECLARED = Declared("everything", everything, COMMAND, COMMAND.parameters(everything))


def parsed(line):
    entry = json.loads(catalogue([DECLARED]))["commands"]["everything"]
    words = ["dem.tif", "-o", "o.tif", "--mm", "30", *line.split()]
    return build_command("everything", entry).make_context("everything", words).params


def test_repeated_flags_become_lists_and_dicts():
    check(DECLARED)
    given = parsed("--mm a.tif --summarize rain=year=2020/a.tif --zoom -3,-2,-1,0 --snap 300m")
    assert given["mm"] == ["30", "a.tif"] and given["summarize"] == {"rain": "year=2020/a.tif"}
    assert (given["zoom"], given["snap"], given["loss"]) == ("-3,-2,-1,0", "300m", None)


@pytest.mark.parametrize("pairs", ["a.tif", "=a.tif", "a=", "a=a.tif --summarize a=b.tif"])
def test_a_name_that_is_missing_or_repeated_is_refused(pairs):
    with pytest.raises(click.BadParameter, match=r"NAME=RASTER|twice"):
        parsed(f"--summarize {pairs}")


def test_qgis_gets_a_parameter_for_each_form():
    (algorithm,) = json.loads(algorithms([DECLARED]))
    options = {option["name"]: option for option in algorithm["options"]}
    assert algorithm["one_of"] == [["MM", "MM_RASTER"]]
    assert options["LOSS"]["default"] == 0 and "default" not in options["LOSS_RASTER"]
    assert (options["SNAP"]["kind"], options["SNAP"]["default"]) == ("integer", 5)
    assert options["SNAP_METRES"]["label"] == "or snap within (metres)"
    assert options["SNAP"]["unless"] == ["SNAP_METRES"] and "required" not in options["SNAP"]
    assert options["ID"]["parent"] == "OUTLETS"


def test_the_summary_comes_before_the_files():
    lines = COMMAND.closing_lines(7, {"output": "a.gpkg", "ponds": "a.gpkg"})
    assert list(lines) == ["7 m3 fell.", "Wrote a.gpkg"]
