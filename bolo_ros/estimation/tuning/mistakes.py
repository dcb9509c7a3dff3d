"""What tuning does about the cause of a log's doubts: fit it if it can, and else refuse the log."""

from collections.abc import Mapping, Sequence

import numpy as np

from bolo_ros.estimation.causes.case import Fit
from bolo_ros.estimation.causes.poses import OFFSETS
from bolo_ros.estimation.health.suspects import SUSPECTS
from bolo_ros.estimation.intake.corrections import Corrections
from bolo_ros.estimation.tuning.errors import CONSTANTS, with_known
from bolo_ros.estimation.tuning.log import Settings, with_keys
from bolo_ros.model.pose_errors import Compass, Delay, Heading, Height

#: These are ordinary errors up to a size, in SI units. Beyond it they need an option of their own.
_LARGEST = {Height: np.inf, Delay: 0.25, Compass: 0.06}
#: The filter gets over a wrong cue, and the ellipses are widened for what is not fitted.
_TUNED = {"cue", Heading.name, *(kind.name for kind in SUSPECTS)}


def first_guess(
    settings: Settings, corrections: Mapping[str, Corrections], causes: Sequence[Fit]
) -> Settings | None:
    """Return the settings to fit from, or None if each cause is a mistake that no key takes up."""
    for fit in causes:
        offsets = {
            (uav, kind): unit * (fit.options[option, uav] - getattr(corrections[uav], option))
            for kind, (option, unit, *_) in OFFSETS.items()
            for uav in settings
            if (option, uav) in fit.options
        }
        if fit.kinds <= _TUNED and all(abs(v) <= _LARGEST[k] for (_, k), v in offsets.items()):
            guess = dict(settings)
            # The fit finds a small error by itself, and can then tell how well the log shows it.
            for (uav, kind), value in offsets.items():
                if CONSTANTS[kind].key and abs(value) > CONSTANTS[kind].usual:
                    unsure = with_keys(guess[uav], **{kind.keys[0].name: CONSTANTS[kind].usual})
                    guess[uav] = with_known(unsure, kind, np.array([value]))
            return guess
    return None if causes else settings
