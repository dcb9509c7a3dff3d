"""The lens model, which lives in `model`."""

from bolo_ros.model.lens import Lens

__all__ = ["Lens"]
