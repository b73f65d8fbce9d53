"""The parts of a picture. Only `painting`, `rivers` and `frame` need matplotlib."""

from importlib import import_module

from hydrogrid.errors import OptionError


def require_matplotlib() -> None:
    """Raise an `OptionError` that says how to install matplotlib, if it is missing."""
    try:
        import_module("matplotlib.figure")
    except ImportError:
        raise OptionError(
            "Pictures need matplotlib, which is not installed. "
            "Install hydrogrid's extra `plot`, or: pip install matplotlib"
        ) from None
