from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("twi")
@drainage.terrain
@options.output("TIF")
@conditioning
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Compute the topographic wetness index.

    INPUT is a DEM, or a folder that flow wrote, whose method then gives the drained area.
    """
    result = options.call("twi", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
