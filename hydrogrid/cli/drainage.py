"""The input and options that the terrain products share. This module is no command."""

import click

from hydrogrid.cli import options
from hydrogrid.options import D8_ENCODINGS

terrain = click.argument("terrain", metavar="INPUT...", nargs=-1, required=True)
"""For products that need heights."""

terrain_or_direction = options.together(
    click.argument("terrain", metavar="[INPUT]...", nargs=-1),
    click.option("--direction", metavar="RASTER", help="D8 directions, in place of INPUT."),
    options.one_of(
        "--encoding",
        choices=(*D8_ENCODINGS, "dinf"),
        text="The codes of --direction, if it is untagged.  [default: esri]",
    ),
)

threshold = click.option(
    "--threshold",
    metavar="T",
    required=True,
    help="What must drain through a stream: cells (500) or an area (2km2, 50ha).",
)
