"""The way from a parsed command line to its job, and back to the terminal."""

from typing import Any

import click

from hydrogrid.catalogue import look_up
from hydrogrid.cli.starting import importing_quickly


def run_job(function: str, /, **options: Any) -> None:
    """Run the public function of that name, and print what its declaration says to.

    Options that were not given keep the function's defaults.
    """
    with importing_quickly():
        from hydrogrid.engine.budget import covering_whole_process

        job = look_up(function)
    declared = job.declaration
    given = {keyword: value for keyword, value in options.items() if value is not None}
    if declared.default_output and not given.get("output"):
        given["output"] = declared.default_output(given)
    own = {option.keyword for option in declared.options if option.only == "terminal"}
    with covering_whole_process():
        result = job(**{keyword: value for keyword, value in given.items() if keyword not in own})
    if not given.get("quiet"):
        for line in declared.closing_lines(result, given):
            click.echo(click.format_filename(line))  # a file's name may not be valid text
