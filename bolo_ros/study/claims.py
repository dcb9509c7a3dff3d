"""Deciding a claim from measurements: each says that some ratio is at most some limit."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bolo_ros.model.arrays import Array

_RESAMPLES = 1000


@dataclass(frozen=True)
class Ratio:
    """A measured ratio, and the interval that holds 95% of its bootstrap resamples."""

    value: float
    low: float
    high: float


def ratio_of_means(above: Array, below: Array, power: float = 1.0) -> Ratio:
    """Return (mean above / mean below)^power of paired samples, which are resampled as pairs.

    The interval is the percentile bootstrap of Efron (1979).
    """
    random, count = np.random.default_rng(0), len(above)
    picks = (random.integers(count, size=count) for _ in range(_RESAMPLES))
    resampled = [above[pick].mean() / below[pick].mean() for pick in picks]
    ratios = np.r_[above.mean() / below.mean(), np.quantile(resampled, [0.025, 0.975])]
    return Ratio(*(ratios**power).tolist())


@dataclass(frozen=True)
class Finding:
    """A claim held against one measure, beside the ratio in the paper if that gives one."""

    claim: str
    measure: str
    limit: float
    ratio: Ratio
    published: float | None = None

    @property
    def holds(self) -> bool:
        """Whether the measured ratio is at most the limit."""
        return self.ratio.value <= self.limit

    @property
    def is_clear(self) -> bool:
        """Whether the whole interval lies on one side of the limit."""
        return not self.ratio.low <= self.limit < self.ratio.high

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        return ("holds" if self.holds else "does not hold") + ", within noise" * (not self.is_clear)

    def summary(self) -> dict[str, Any]:
        """Return the finding as plain data."""
        return {**asdict(self), "holds": self.holds, "is_clear": self.is_clear}
