"""The former name of `InputCheck`, until the table reader has moved."""

from bolo_ros.estimation.intake.input_check import InputCheck as Sieve

__all__ = ["Sieve"]
