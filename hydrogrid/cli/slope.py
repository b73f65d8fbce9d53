from typing import Any

import click

from hydrogrid.cli import options


@click.command("slope")
@click.argument("dem", nargs=-1, required=True)
@options.output("TIF")
@options.computing
def command(dem: tuple[str, ...], output: str, **given: Any) -> None:
    """Compute slope in degrees, by Horn's method.

    Several DEMs are one mosaic. A folder that flow wrote stands for its filled surface.
    """
    result = options.call("slope", dem, output, **given)
    options.report([output], result.stats, given["quiet"])
