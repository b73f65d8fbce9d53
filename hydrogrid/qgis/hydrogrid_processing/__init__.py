"""hydrogrid's commands as QGIS Processing algorithms.

This package runs in QGIS's own Python, which may be older than hydrogrid's and lacks its libraries.
It imports nothing from hydrogrid, and runs the command as another process.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin(iface)
