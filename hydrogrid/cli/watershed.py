from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("watershed")
@drainage.terrain_or_direction
@options.output("OUT", "A .tif for labels; .gpkg, .geojson, .shp or .fgb for polygons.")
@click.option("--outlet", metavar="X,Y", multiple=True, help="An outlet. Repeat it for more.")
@click.option("--outlets", metavar="FILE", help="Outlets as a CSV or a vector file.")
@click.option(
    "--snap",
    type=int,
    metavar="CELLS",
    help="How far an outlet may move to a stream; 0 for not at all.  [default: 5]",
)
@click.option(
    "--snap-threshold",
    metavar="T",
    help="What must drain through that stream: cells, or an area (2km2).  [default: 100]",
)
@conditioning
@options.layer
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Find the catchment of each outlet or gauge.

    INPUT is a DEM, or a folder that flow wrote.
    """
    given["outlet"] = list(given["outlet"]) or None
    result = options.call("watershed", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
