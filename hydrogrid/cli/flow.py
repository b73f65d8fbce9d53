from pathlib import Path
from typing import Any

import click

from hydrogrid.cli import options
from hydrogrid.cli.conditioning import conditioning
from hydrogrid.options import D8_ENCODINGS, METHODS


@click.command("flow")
@click.argument("dem", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", help="The folder to write.  [default: ./<DEM>_flow]")
@options.one_of("--method", choices=METHODS, default="d8", text="How water is routed.")
@click.option("--exponent", type=float, metavar="P", help="Of slope, for mfd.  [default: 1.1]")
@options.weighting
@options.one_of("--encoding", choices=D8_ENCODINGS, default="esri", text="Direction codes.")
@conditioning
@options.computing
def command(dem: tuple[str, ...], output: str | None, **given: Any) -> None:
    """Fill lakes, route water and accumulate it.

    Writes filled.tif, direction.tif and accumulation.tif. Several DEMs are one mosaic.
    """
    folder = Path(output or f"{_stem(dem[0])}_flow")
    result = options.call("flow", dem, folder, **given)
    names = [*result._fields, *(["unburned"] if result.filled.unburned else [])]
    options.report((folder / f"{name}.tif" for name in names), result.stats, given["quiet"])


def _stem(dem: str) -> str:
    """N42E001 for N42E001.hgt.zip."""
    path = Path(dem.partition("?")[0] if "://" in dem else dem).absolute()
    return Path(path.stem).stem if path.suffix.lower() in (".zip", ".gz") else path.stem
