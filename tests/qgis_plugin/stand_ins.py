"""A wheel that stands in for hydrogrid and its libraries, so that setting up downloads nothing."""

import os

from hydrogrid.qgis.wheels import zipped

OFFLINE = {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": ""}
_MAIN = """
import json, sys
if sys.argv[1] == "--help":
    print({help!r})
elif sys.argv[1] == "info":
    facts = "rows", "cols", "memory_bytes", "scratch_bytes", "output_bytes"
    print(json.dumps(dict.fromkeys(facts, 7) | dict(path=sys.path)))
else:
    print("progress 50 kernels", "ran " + sys.argv[1], sep="\\n", file=sys.stderr)
"""


def write_wheel(folder, help="  compile  Prepare the kernels.", requires="", numba=""):
    """`numba` is the source of that module."""
    about = "hydrogrid-1.dist-info"
    files = dict.fromkeys(
        [f"{name}.py" for name in ("matplotlib", "pyogrio", "pyproj", "rasterio", "shapely")], ""
    )
    files |= {
        "numba.py": numba,
        "hydrogrid/__init__.py": "",
        "hydrogrid/cli.py": "",
        "hydrogrid/__main__.py": _MAIN.format(help=help),
        f"{about}/METADATA": "Metadata-Version: 2.1\nName: hydrogrid\nVersion: 1\n"
        + "Provides-Extra: vector\nProvides-Extra: plot\n"
        + (f"Requires-Dist: {requires}\n" if requires else ""),
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{about}/RECORD": "",
    }
    folder.mkdir(exist_ok=True)
    content = zipped({name: text.encode() for name, text in files.items()})
    (folder / "hydrogrid-1-py3-none-any.whl").write_bytes(content)
    return folder
