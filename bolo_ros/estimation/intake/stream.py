"""A topic's recent samples in order of time, with stray stamps kept out."""

import math
from bisect import bisect_left
from typing import NamedTuple

#: Stamps this close are the same instant: a ROS stamp and its float differ by rounding.
SAME_S = 1e-6
#: A sample this much older than its stream's latest is not merely out of order.
JUMP_S = 1.0
_MOST_SAMPLES = 100_000
#: So many samples in a row show that the stamps went on after a gap, or that the clock went back.
#: After a jump they must last `JUMP_S` too.
_SAMPLES_AHEAD, _SAMPLES_BEHIND = 3, 5
#: Stamps that come back to their old clock within this time were strays after all.
_LONGEST_EXCURSION_S = 10.0

#: A stamp, then the values.
Sample = tuple[float, ...]


class Jump(NamedTuple):
    """The last samples before the stamps leapt, and the first after. They may have come `back`."""

    before: list[Sample]
    after: Sample
    back: bool


class Stream:
    """A sample that does not follow on from the latest is held until the next ones bear it out."""

    def __init__(self, history_s: float) -> None:
        self.samples: list[Sample] = []
        #: The samples in a row that do not follow on.
        self.doubtful: list[Sample] = []
        #: How many samples were out of order, or stray.
        self.dropped = 0
        self.period_s = 0.7
        self._history_s = history_s
        #: The samples before the last jump, and the stamp to which it went.
        self._former: tuple[list[Sample], float] | None = None

    @property
    def latest_s(self) -> float:
        """The stamp of the latest sample that is believed."""
        return self.samples[-1][0] if self.samples else -math.inf

    @property
    def going_back(self) -> bool:
        """Whether the clock may just have been turned back."""
        return bool(self.doubtful) and self.doubtful[0][0] < self.latest_s

    def add(self, sample: Sample) -> Jump | None:
        """Take a sample, and return the jump of the stamps that it confirms, if any."""
        samples, t_s = self.samples, sample[0]
        step_s = t_s - samples[-1][0] if samples else self.period_s
        if not 0 < step_s <= 1.5 * self.period_s + 0.1:
            return self._doubt(sample, step_s)
        if self.doubtful:
            self.drop_doubtful()
        self.period_s = max(step_s, 0.8 * self.period_s)
        samples.append(sample)
        middle = len(samples) // 2
        if samples[middle][0] < t_s - self._history_s or len(samples) > _MOST_SAMPLES:
            del samples[: middle - 1]
        return None

    def drop_doubtful(self) -> None:
        """Take the doubtful samples as strays."""
        self.dropped += len(self.doubtful)
        self.doubtful = []

    def believe(self) -> Jump | None:
        """Take the doubtful samples as right."""
        run, earlier, back = self.doubtful, self.samples, self._comes_back()
        self.doubtful, gap_s = [], run[0][0] - self.latest_s
        if len(run) > 1:
            self.period_s = min(run[1][0] - run[0][0], run[-1][0] - run[-2][0])
        if back and self._former:
            self.dropped += len(earlier) - bisect_left(earlier, (self._former[1],))
            self.samples, self._former = self._former[0] + run, None
            return Jump(earlier[-2:], run[0], back=True)
        recent = bisect_left(earlier, (self.latest_s - self._history_s,))
        self.samples = (earlier[max(recent - 1, 0) :] if gap_s > 0 else []) + run
        if 0 < gap_s <= JUMP_S:
            return None
        self._former = earlier, run[0][0]
        return Jump(earlier[-2:], run[0], back=False)

    def around(self, t_s: float, max_gap_s: float) -> Sample | None:
        """Return the fraction of the way between two samples, and both, end to end."""
        index = bisect_left(self.samples, (t_s - SAME_S,))
        after = self.samples[index]
        if after[0] <= t_s + SAME_S:
            return 0.0, *after[1:], *after[1:]
        before = self.samples[index - 1]
        if index == 0 or after[0] - before[0] > max_gap_s:
            return None
        return (t_s - before[0]) / (after[0] - before[0]), *before[1:], *after[1:]

    def _doubt(self, sample: Sample, step_s: float) -> Jump | None:
        run, t_s = self.doubtful, sample[0]
        if run and t_s == run[-1][0]:
            return None
        if not (run and t_s > run[-1][0] and (step_s < 0) == self.going_back):
            if -JUMP_S <= step_s <= 0:
                self.dropped += step_s < 0
                return None
            self.drop_doubtful()
            run = self.doubtful
        run.append(sample)
        lasting = t_s - run[0][0] >= JUMP_S - SAME_S or len(run) > _MOST_SAMPLES
        brief = 0 < run[0][0] - self.latest_s <= JUMP_S or self._comes_back()
        enough = _SAMPLES_AHEAD if step_s > 0 or brief else _SAMPLES_BEHIND
        return self.believe() if len(run) >= enough and (lasting or brief) else None

    def _comes_back(self) -> bool:
        """Tell whether the doubtful samples go on from those before the last jump."""
        if self._former is None:
            return False
        (*_, last), jumped_to_s = self._former
        away_s, since_s = self.latest_s - jumped_to_s, self.doubtful[0][0] - last[0]
        return away_s <= _LONGEST_EXCURSION_S and 0 < since_s <= away_s + JUMP_S
