from typing import Any

import click

from hydrogrid.cli import options


@click.command("cost")
@click.argument("friction")
@options.output("TIF")
@click.option("--source", metavar="X,Y", multiple=True, help="A source. Repeat it for more.")
@click.option("--sources", metavar="FILE", help="Sources as a raster, a vector file or a CSV.")
@click.option("--backlink", metavar="TIF", help="Write each cell's first step back to a source.")
@click.option(
    "--allocation", metavar="TIF", help="Write the source that each cell is reached from."
)
@click.option("--to", metavar="X,Y", multiple=True, help="A destination. Repeat it for more.")
@click.option("--path", metavar="VECTOR", help="Write the least-cost path to each destination.")
@click.option("--max-cost", type=float, metavar="C", help="Go no further than this cost.")
@click.option("--walk", is_flag=True, help="The raster is a DEM; costs are seconds of hiking.")
@options.one_of(
    "--method",
    choices=("queue", "separator", "hierarchy"),
    default="queue",
    text="How to search. Only queue gives backlinks, allocation and paths.",
)
@options.coordinates
@options.layer
@options.computing
def command(friction: str, output: str, **given: Any) -> None:
    """Find the least cost of reaching each cell."""
    given |= {name: list(given[name]) or None for name in ("source", "to")}
    result = options.call("cost_distance", friction, output, **given)
    written = [output, *filter(None, map(given.get, ("backlink", "allocation", "path")))]
    options.report(written, result.stats, given["quiet"])
