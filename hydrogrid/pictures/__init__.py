"""The parts of a picture. Only `painting`, `rivers`, `overlays` and `frame` need matplotlib."""

from importlib import import_module

from hydrogrid.errors import OptionError


def require_matplotlib() -> None:
    """Raise an `OptionError` that says how to repair matplotlib, if it cannot be loaded."""
    try:
        import_module("matplotlib.figure")
    except ImportError as error:
        raise OptionError(
            f"Pictures need matplotlib, which comes with hydrogrid but cannot be loaded ({error}). "
            "Repair it with: pip install --force-reinstall matplotlib"
        ) from None
