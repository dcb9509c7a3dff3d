"""What a UAV tells of how well its bearings fit, so that the USV can judge the estimate."""

from typing import NamedTuple

from bolo_ros.model.arrays import Array


class Evidence(NamedTuple):
    """Sums over one object's bearings. Each statistic is followed by what it is expected to be."""

    read: Array
    used: Array
    #: How many of the rejected bearings agree on one other place.
    rivals: Array
    #: The residuals' chi-square, and its degrees of freedom.
    squares: Array
    freedom: Array
    #: The part of that chi-square which another height, or a change of course, would explain.
    pattern: Array
    pattern_freedom: Array
    #: The sum of the products of successive residuals, and of their mean squares.
    serial: Array
    serial_squares: Array
    #: The residuals' pull on a further velocity of the object, and their information on it.
    pull_x: Array
    pull_y: Array
    motion_xx: Array
    motion_xy: Array
    motion_yy: Array
    #: How many of the latest bearings were rejected, one after another.
    lost: Array
