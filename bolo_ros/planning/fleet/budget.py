"""How much searching an effort buys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bolo_ros.planning.problem import Problem


@dataclass(frozen=True)
class Budget:
    """The counts that fix a search's length. They grow in step with the effort and the fleet."""

    restarts: int
    """Independent attempts, of which the best is kept."""
    rounds: int
    """Rounds of global search in each attempt."""
    width: int
    """Flights that a beam search keeps at each step."""
    copies: int
    """Searches for each UAV in a round. A lone UAV has two, to keep two cores busy."""
    assignments: int
    """Assignments that are refined in a round."""
    shakes: tuple[int, ...]
    """After the rounds, how many other end times are tried, again and again."""
    regroups: int
    """How often in a round a fleet divides several targets anew, in place of a free search."""
    emphasis: float
    """The spread of the logarithm of what each search hopes to learn of each vessel."""

    @classmethod
    def of(cls, effort: float, problems: Sequence[Problem]) -> "Budget":
        """Return the budget for a fleet."""
        count, first = len(problems), problems[0]
        restarts = max(1, round(effort**0.6))
        depth = effort / restarts
        assignments, shakes = 7 / count**0.6, [2, 2] if count <= 3 else [2]
        if count == 1:  # a gimbal adds to the work of refining
            assignments, shakes = (4, [4, 2]) if first.camera.gimbal else (6, [4, 2])
        rounds, emphasis, regroups = math.ceil(depth - 0.25) or 1, 0.0, 0
        targets = sum(index < len(first.tracks) - 1 for index in first.counted)
        if targets > 1 and count == 1:
            # There is an order of visits to find: more searches, and less refining of each.
            restarts, rounds, emphasis = 2 * restarts, 2 * rounds, 0.8
            assignments, shakes = assignments // 2, [2]
        elif targets > 1:
            regroups, shakes = 1 if depth < 0.5 or targets * count > 12 else 4, [2]
        return cls(
            restarts=restarts,
            rounds=rounds,
            width=round(min(depth, 2.0) ** 0.5 * (1200 if count == 1 else 800)),
            copies=math.ceil(2 / count),
            assignments=max(1, round(min(depth, 1.0) * assignments)),
            shakes=tuple(shakes * math.ceil(depth - 0.25)),
            regroups=regroups,
            emphasis=emphasis,
        )
