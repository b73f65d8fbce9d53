"""The options of every command that routes a DEM. This module is no command."""

import click

from hydrogrid.cli.options import coordinates, one_of, together

conditioning = together(
    click.option(
        "--sinks", metavar="FILE", help="Points or a raster of true sinks, where water leaves."
    ),
    one_of(
        "--voids",
        choices=("drain", "bridge"),
        text="Whether water leaves at enclosed voids, or crosses them.  [default: drain]",
    ),
    click.option(
        "--burn",
        metavar="LINES",
        help="Lower the DEM under these streams or culverts: lines, or a raster of their cells.",
    ),
    click.option("--burn-depth", type=float, metavar="D", help="By this many metres."),
    click.option(
        "--breach", type=int, metavar="N", help="Cut each pit a channel of at most N cells."
    ),
    click.option(
        "--sea-level", type=float, metavar="L", help="Make the sea invalid, up to this many metres."
    ),
    coordinates,
)
