"""The options with which `flow` and `accumulate` take water out along the way."""

from hydrogrid.parameters import Option

LOSSES = (
    Option(
        "loss",
        "number or raster",
        "Loss in each cell (0 to 1)",
        "The fraction of its water that each cell loses, from 0 to 1: a number or a raster.",
        metavar="R",
        advanced=True,
    ),
    Option(
        "retention",
        "number or raster",
        "Retention in each cell",
        "The amount that each cell then holds back, in the accumulation's units: a number or a "
        "raster.",
        metavar="R",
        advanced=True,
    ),
)
