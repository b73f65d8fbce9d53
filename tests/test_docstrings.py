"""What `help()` shows for the public functions, and for `Raster` and its methods."""

import inspect
import re
import typing

import pytest

import hydrogrid

FUNCTIONS = {
    name: function
    for name in hydrogrid.__all__
    if inspect.isfunction(function := getattr(hydrogrid, name))
}
FUNCTIONS["Raster"] = hydrogrid.Raster
FUNCTIONS |= {
    f"Raster.{name}": method
    for name, method in inspect.getmembers(hydrogrid.Raster, inspect.isfunction)
    if not name.startswith("_")
}


def keywords_of(function):
    """Those of the signature, with a typed `**options` spelled out."""
    keywords = set()
    for parameter in inspect.signature(function).parameters.values():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            keywords |= typing.get_args(parameter.annotation)[0].__annotations__.keys()
        elif parameter.name != "self":
            keywords.add(parameter.name)
    return keywords


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_keyword_is_documented_with_a_result_and_an_example(name):
    docstring = inspect.getdoc(FUNCTIONS[name])
    _, *parts = re.split(r"^(\w+)\n-+\n", docstring, flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    described = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?\n    \S", sections["Parameters"], re.M)
    assert {word for line in described for word in line.split(", ")} == keywords_of(FUNCTIONS[name])
    assert name == "Raster" or re.match(r"\S.*\n    \S", sections["Returns"])
    assert name.rpartition(".")[2] + "(" in sections["Examples"]


def test_the_help_of_a_product_shows_the_common_and_the_conditioning_options():
    assert {"threshold", "memory", "transform", "burn", "xy"} <= keywords_of(hydrogrid.hand)
    assert "units : {'cells', 'm2', 'km2'}, default 'cells'" in hydrogrid.flow.__doc__
