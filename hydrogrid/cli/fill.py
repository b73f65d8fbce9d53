from typing import Any

import click

from hydrogrid.cli import options
from hydrogrid.cli.conditioning import conditioning


@click.command("fill")
@click.argument("dem", nargs=-1, required=True)
@options.output("TIF")
@conditioning
@options.computing
def command(dem: tuple[str, ...], output: str, **given: Any) -> None:
    """Raise lakes to the level at which they spill. Several DEMs are one mosaic."""
    options.report([output], options.call("fill", dem, output, **given).stats, given["quiet"])
