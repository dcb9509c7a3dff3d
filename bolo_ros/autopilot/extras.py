"""The optional dependencies."""

import importlib
from typing import Any

from bolo_ros.model.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import a module that one of the package's extras installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"the {extra} backend needs {package}, which is not installed: run "
            f'`pip install {package}`, or `pip install ".[{extra}]"` in the bolo_ros checkout'
        ) from None
