"""The provider's table of commands against the command line itself. These need no QGIS."""

import ast
import sys
from pathlib import Path

import click
import pytest

import hydrogrid
from hydrogrid import catalogue, cli
from hydrogrid.qgis.hydrogrid_processing.commands import ARGUMENT, COMMANDS

PLUGIN = Path(hydrogrid.__file__).parent / "qgis" / "hydrogrid_processing"
ALGORITHMS = {command.name: command for command in COMMANDS}
OF_THE_TERMINAL = {"--quiet", "--json"}
NAMES = list(catalogue.COMMANDS)


def flags_of(name):
    parameters = cli.commands.get_command(None, name).params
    return {
        max(p.opts, key=len) if isinstance(p, click.Option) else ARGUMENT: p for p in parameters
    }


def test_every_command_has_an_algorithm():
    assert sorted(ALGORITHMS) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_every_flag_has_a_parameter_and_every_parameter_a_flag(name):
    algorithm = ALGORITHMS[name]
    offered = {output.flag for output in algorithm.outputs if output.flag}
    offered |= {output.beside for output in algorithm.outputs if output.beside}
    for option in algorithm.options:
        offered |= set(option.choices) if option.kind == "flags" else {option.flag}
    assert offered == flags_of(name).keys() - OF_THE_TERMINAL
    several = any(option.name == "TILES" for option in algorithm.options)
    assert several == (flags_of(name)[ARGUMENT].nargs == -1)
    names = [parameter.name for parameter in algorithm.options + algorithm.outputs]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("name", NAMES)
def test_choices_types_and_defaults_are_those_of_the_command(name):
    flags = flags_of(name)
    for option in ALGORITHMS[name].options:
        if option.flag in (ARGUMENT, "--overwrite"):
            continue
        flag = flags[option.flag]
        assert (option.kind == "switch") == flag.is_flag, option.flag
        forms = tuple(o.name for o in ALGORITHMS[name].options if o.flag == option.flag)
        either = len(forms) > 1 and forms in ALGORITHMS[name].one_of
        assert option.unless or option.required == (flag.required and not either), option.flag
        assert set(option.choices) - {""} == set(getattr(flag.type, "choices", ())), option.flag
        if flag.type in (click.INT, click.FLOAT) and option.flag != "--nodata":
            kinds = ("integer", "band") if flag.type is click.INT else ("number",)
            assert option.kind in kinds, option.flag
        if option.default and not option.required:
            stated = f"[default: {option.default}]" in flag.help
            assert stated or str(option.default) == str(flag.default), option.flag


def test_every_layer_names_a_style_that_the_plugin_has():
    table = (PLUGIN / "styles.py").read_text("utf-8").partition("\nSTYLES: ")[2]
    styles = {ast.literal_eval(key) for key in ast.parse(f"STYLES: {table}").body[0].value.keys}
    outputs = [output for command in COMMANDS for output in command.outputs]
    named = {output.style for output in outputs if output.kind in ("raster", "vector")}
    assert "hand" in named and named - {""} <= styles


def test_the_plugin_imports_only_qgis_and_the_standard_library_and_suits_an_older_python():
    imported = set()
    for path in PLUGIN.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 7))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported}
    assert packages - sys.stdlib_module_names == {"qgis", "processing"}
