"""Importing what only one of the package's extras installs."""

import importlib
from typing import Any

from bolo_ros.model.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import a module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"this needs {package}, which is not installed: run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in the bolo_ros checkout'
        ) from None
