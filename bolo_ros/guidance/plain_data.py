"""Guidance's state as data that JSON can hold, and back."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def to_plain(value: Any) -> Any:
    """Return numbers, arrays, tuples, and dataclasses or named tuples of them, as plain data."""
    if is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [field.name for field in fields(value)]
        own = {name: to_plain(getattr(value, name)) for name in names}
        return {"kind": type(value).__name__, "fields": own}
    if isinstance(value, tuple):
        return [to_plain(each) for each in value]
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    return value.item() if isinstance(value, np.generic) else value


def from_plain(plain: Any, kinds: Sequence[type]) -> Any:
    """Return what `to_plain` was given. Only classes among `kinds` are built."""
    if isinstance(plain, list):
        return tuple(from_plain(each, kinds) for each in plain)
    if not isinstance(plain, dict):
        return plain
    if "array" in plain:
        return np.array(plain["array"])
    kind = {each.__name__: each for each in kinds}[plain["kind"]]
    return kind(**{name: from_plain(each, kinds) for name, each in plain["fields"].items()})
