import subprocess
import sys


def printed_after_quick_imports(statements):
    script = (
        "import sys; from hydrogrid.cli.starting import importing_quickly\n"
        f"with importing_quickly(): import pyproj, rasterio\n{statements}"
    )
    return subprocess.check_output([sys.executable, "-c", script], text=True, timeout=300)


def test_pyproj_comes_without_what_downloads_grids():
    assert printed_after_quick_imports("print('pyproj._sync' in sys.modules)") == "False\n"


def test_what_was_postponed_is_still_there_when_it_is_asked_for():
    printed = printed_after_quick_imports(
        "pyproj.show_versions()\n"
        "from pyproj.sync import get_transform_grid_list as f; print(f.__module__)"
    )
    assert "pyproj info:" in printed
    assert printed.endswith("pyproj.sync\n")
