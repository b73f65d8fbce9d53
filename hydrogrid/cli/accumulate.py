from typing import Any

import click

from hydrogrid.cli import options
from hydrogrid.options import D8_ENCODINGS


@click.command("accumulate")
@click.argument("direction")
@options.output("TIF")
@options.one_of(
    "--encoding", choices=(*D8_ENCODINGS, "dinf"), text="Codes, if untagged.  [default: esri]"
)
@options.weighting
@options.computing
def command(direction: str, output: str, **given: Any) -> None:
    """Accumulate flow along a raster of directions.

    DIRECTION may also be a folder that flow wrote, whose method is then used again.
    """
    options.report(
        [output], options.call("accumulate", direction, output, **given).stats, given["quiet"]
    )
