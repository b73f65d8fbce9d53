from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("index")
@drainage.terrain_or_direction
@options.output("TIF")
@conditioning
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Number cells so that each catchment is a range.

    Cell b drains through a exactly if index[a] <= index[b] < index[a] + accumulation[a].
    INPUT is a DEM, or a folder that flow wrote.
    """
    result = options.call("upstream_index", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
