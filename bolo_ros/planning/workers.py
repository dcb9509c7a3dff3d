"""The pool of processes, which lives in bolo_ros.parallel."""

from bolo_ros.parallel import Workers, usable_cores

__all__ = ["Workers", "usable_cores"]
