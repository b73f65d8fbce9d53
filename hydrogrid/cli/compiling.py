"""`compile`, which runs no job and so has no declaration."""

import time

import click


@click.command("compile")
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many kernels to compile at once.  [default: one for each core]",
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no closing line.")
def command(workers: int | None, quiet: bool) -> None:
    """Prepare the kernels of every command for this machine.

    Otherwise each command compiles those that it needs when it is first run. It is safe to stop
    this and run it again: what is finished is kept.
    """
    from hydrogrid.engine.preparing import prepare_all

    start = time.perf_counter()
    ready, compiled = prepare_all(workers, quiet)
    if not quiet:
        work = f"Compiled {compiled} in {time.perf_counter() - start:.0f} s."
        click.echo(f"{ready} kernels are ready. {work if compiled else 'None had to be compiled.'}")
