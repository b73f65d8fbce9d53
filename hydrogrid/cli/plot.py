from typing import Any

import click

from hydrogrid.cli import options
from hydrogrid.pictures.kinds import KINDS


@click.command("plot")
@click.argument("raster", metavar="RASTER_OR_FLOW_DIR")
@options.output("PNG", "The picture to write: .png, .jpg, .pdf or .svg.")
@click.option("--dem", metavar="RASTER", help="A hillshade to draw on; for a folder, its own DEM.")
@click.option("--threshold", metavar="T", help="The least river: 500 cells, 2km2 or 50ha.")
@options.one_of("--kind", choices=KINDS, text="What the raster holds.  [default: by its tags]")
@click.option("--title", metavar="TEXT", help="[default: the raster's description]")
@click.option("--cmap", metavar="NAME", help="One of matplotlib's colour maps.")
@click.option("--vmin", type=float, metavar="V", help="The low end of the colour scale.")
@click.option("--vmax", type=float, metavar="V", help="The high end of the colour scale.")
@click.option("--size", type=int, metavar="PIXELS", help="The longer side.  [default: 1600]")
@click.option("--compact", is_flag=True, help="Keep a PNG to 256 colours, for a small file.")
@options.computing
def command(raster: str, output: str, **given: Any) -> None:
    """Draw a map of a raster, or of a flow folder's rivers and lakes."""
    options.call("plot", raster, output, **given)
    if not given["quiet"]:
        click.echo(f"Wrote {click.format_filename(output)}")
