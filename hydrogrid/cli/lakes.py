from typing import Any

import click

from hydrogrid.cli import options
from hydrogrid.cli.conditioning import conditioning


@click.command("lakes")
@click.argument("dem", nargs=-1, required=True)
@options.output("OUT", "Labels as .tif, polygons as .gpkg, .geojson, .shp or .fgb, or a .csv.")
@click.option("--depth", metavar="TIF", help="Also write the depth of the water, in metres.")
@click.option("--min-area", metavar="AREA", help="Leave out smaller lakes: m2, or 5ha, 2km2.")
@click.option("--min-depth", type=float, metavar="D", help="Leave out shallower lakes: metres.")
@conditioning
@options.layer
@options.computing
def command(dem: tuple[str, ...], output: str, **given: Any) -> None:
    """Find and measure the lakes that filling makes. Several DEMs are one mosaic."""
    result = options.call("lakes", dem, output, **given)
    options.report(filter(None, [output, given["depth"]]), result.stats, given["quiet"])
