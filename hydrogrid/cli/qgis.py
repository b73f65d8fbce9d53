"""`qgis install` and `qgis zip`, which run no job and so have no declaration."""

import click


@click.group("qgis", no_args_is_help=False)
def command() -> None:
    """Add hydrogrid to QGIS's Processing toolbox."""


@command.command()
@click.option("--profile", metavar="DIR", help="A QGIS profile's folder.  [default: the usual one]")
def install(profile: str | None) -> None:
    """Install the plugin, set to run this hydrogrid."""
    from hydrogrid.qgis.installer import install_plugin

    for folder in install_plugin(profile):
        click.echo(f"Installed {click.format_filename(folder)}")
    click.echo("Restart QGIS, and look for hydrogrid in the Processing toolbox.")


@command.command("zip")
@click.option(
    "-o",
    "--output",
    metavar="ZIP",
    default="hydrogrid_processing.zip",
    show_default=True,
    help="The file to write.",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing archive.")
def archive(output: str, overwrite: bool) -> None:
    """Write the plugin and this hydrogrid as an archive, for "Install from ZIP"."""
    from hydrogrid.qgis.installer import zip_plugin

    zip_plugin(output, overwrite=overwrite)
    click.echo(f"Wrote {click.format_filename(output)}")
