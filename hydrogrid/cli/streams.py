from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("streams")
@drainage.terrain_or_direction
@drainage.threshold
@options.output("OUT", "A .tif for Strahler order; .gpkg, .geojson, .shp or .fgb for lines.")
@conditioning
@options.layer
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Extract the river network.

    INPUT is a DEM, or a folder that flow wrote.
    """
    result = options.call("streams", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
