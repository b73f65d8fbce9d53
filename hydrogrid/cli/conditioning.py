"""The options that `flow`, `fill` and `lakes` share."""

import click

from hydrogrid.cli.options import one_of, together

conditioning = together(
    click.option(
        "--sinks", metavar="FILE", help="Points or a raster of true sinks, where water leaves."
    ),
    one_of(
        "--voids",
        choices=("drain", "bridge"),
        default="drain",
        text="Whether water leaves at enclosed voids, or crosses them.",
    ),
    click.option("--burn", metavar="LINES", help="Lower the DEM under these streams or culverts."),
    click.option("--burn-depth", type=float, metavar="D", help="By this many metres."),
    click.option(
        "--breach", type=int, metavar="N", help="Cut each pit a channel of at most N cells."
    ),
    click.option(
        "--point-crs", metavar="CRS", help="Of sinks and lines.  [default: the file's or the DEM's]"
    ),
)
