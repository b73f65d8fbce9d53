from typing import Any

import click

from hydrogrid.cli import drainage, options
from hydrogrid.cli.conditioning import conditioning


@click.command("length")
@drainage.terrain_or_direction
@click.option("--upstream", is_flag=True, help="Along the longest path to each cell.")
@click.option("--downstream", is_flag=True, help="From each cell to where its water leaves.")
@options.output("TIF")
@conditioning
@options.computing
def command(terrain: tuple[str, ...], output: str, **given: Any) -> None:
    """Measure flow paths in metres.

    INPUT is a DEM, or a folder that flow wrote.
    """
    result = options.call("flow_length", terrain, output, **given)
    options.report([output], result.stats, given["quiet"])
