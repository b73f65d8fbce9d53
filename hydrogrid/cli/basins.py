from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("basins")
@drainage.terrain_or_direction
@options.output("OUT", "A .tif for labels; .gpkg, .geojson, .shp or .fgb for polygons.")
@conditioning
@options.layer
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Label every cell by where its water leaves.

    INPUT is a DEM, or a folder that flow wrote.
    """
    result = options.call("basins", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
