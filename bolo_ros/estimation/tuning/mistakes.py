"""What tuning does about the cause of a log's doubts: fit it if it can, and else refuse the log."""

import numpy as np

from bolo_ros.estimation.causes.case import Scale
from bolo_ros.estimation.causes.wording import Cause, Explanation
from bolo_ros.estimation.tuning.errors import CONSTANTS, with_known
from bolo_ros.estimation.tuning.log import Settings
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose_errors import Compass, Delay, Heading

_KINDS = {kind.name: kind for kind in CONSTANTS}
#: These are ordinary errors up to a size, in SI units. Beyond it they need an option of their own.
_LARGEST = {Delay.name: 0.25, Compass.name: 0.06, Heading.name: 0.06, Scale.name: 0.05}
#: The filter gets over a wrong cue, and the ellipses are widened for the others.
_HARMLESS = ("cue", Heading.name, Scale.name)


def first_guess(settings: Settings, cause: Cause | None) -> Settings:
    """Return the settings to fit from. Raise InputError for a mistake that no setting takes up."""
    if not cause:
        return settings
    if not (fitting := [each for each in cause.explanations if _can_be_fitted(each)]):
        raise InputError(
            f"is not tuned, as its errors are a mistake and no noise. {cause.sentence}"
        )
    guess = dict(settings)
    # The fit finds a small error by itself, and can then tell how well the log shows it.
    for (uav, name), value in fitting[0].errors.items() if cause.gross else ():
        if name in _KINDS and CONSTANTS[_KINDS[name]].key:
            guess[uav] = with_known(guess[uav], _KINDS[name], value)
    return guess


def _can_be_fitted(explanation: Explanation) -> bool:
    sizes = explanation.errors.items()
    small = all(abs(value).max() <= _LARGEST.get(name, np.inf) for (_, name), value in sizes)
    return small and all(kind in (*_KINDS, *_HARMLESS) for kind in explanation.kinds)
