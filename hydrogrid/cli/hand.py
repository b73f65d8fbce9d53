from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("hand")
@drainage.terrain
@options.output("TIF")
@drainage.threshold
@conditioning
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Find each cell's height above its stream, in metres.

    INPUT is a DEM, or a folder that flow wrote.
    """
    result = options.call("hand", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
