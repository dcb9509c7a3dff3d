"""Runs one replan at a time beside the control loop, and learns how long to allow for it."""

import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future

from bolo_ros.guidance.replanning import Request, Solution, solve
from bolo_ros.guidance.route import Route, step_after, step_before
from bolo_ros.guidance.situation import Situation

#: The lead grows to this multiple of the time that a late replan took, and then shrinks again.
_GROWTH, _SHRINKING = 1.5, 0.8
#: A lead that has grown stays under this many turn times.
_LONGEST_TURNS = 4.0
#: A late replan still serves if the UAV's course is this near to it.
_COURSE_RAD = 0.15


class Replanner:
    """Without an `executor` a replan is solved at once, so a flight depends on its inputs alone."""

    def __init__(
        self,
        least_lead_s: float,
        executor: Executor | None,
        counts: Counter[str],
        log_error: Callable[[str], object],
    ) -> None:
        self._least_lead_s, self._executor = least_lead_s, executor
        self._counts, self._log_error = counts, log_error
        #: How far ahead the next replan is to start.
        self.lead_s = least_lead_s
        #: The replan that is under way, and how many in a row have come to nothing.
        self.pending: Request | None = None
        self.failures = 0
        self._future: Future[Solution | None] = Future()
        self._late = False

    def submit(self, request: Request) -> None:
        """Begin a replan."""
        self.pending, self._late = request, False
        if self._executor:
            self._future = self._executor.submit(solve, request)
            return
        self._future = Future()
        try:
            self._future.set_result(solve(request))
        except Exception as error:
            self._future.set_exception(error)

    def abandon(self) -> None:
        """Forget the replan that is under way, as the UAV will not be at its start."""
        if self.pending:
            self._future.cancel()
            self._future.add_done_callback(self._log_exception)
            self._counts["replans_abandoned"] += 1
            self.pending = None

    def collect(self, situation: Situation) -> tuple[Request, Solution] | None:
        """Return the replan once it is due, if it is valid and the UAV is on it."""
        request, now_s = self.pending, situation.state.t_s
        if not request or step_before(now_s) < step_after(request.start.t_s):
            return None
        cancelled = self._future.cancel()
        if (cancelled or not self._future.done()) and not self._late:
            self._late = True
            self._counts["replans_late"] += 1
        if not self._future.done():
            return None
        self.pending = None
        taken_s = _GROWTH * (now_s - request.situation.state.t_s)
        lead_s = taken_s if self._late else _SHRINKING * self.lead_s
        longest_s = _LONGEST_TURNS * situation.envelope.turn_time_s
        self.lead_s = max(min(lead_s, longest_s), self._least_lead_s)
        solution = None if cancelled or self._log_exception(self._future) else self._future.result()
        if not solution:
            self._counts["replans_failed"] += not cancelled
            self.failures += 1
            return None
        if self._late and not _is_on(request.route.then(*solution.trajectories), situation):
            return None
        self.failures = 0
        return request, solution

    def _log_exception(self, future: Future[Solution | None]) -> bool:
        """Log what a replan has raised, and tell whether it did."""
        error = None if future.cancelled() else future.exception()
        if error:
            self._counts["replans_raised"] += 1
            lines = "".join(traceback.format_exception(error))
            self._log_error(f"a replan raised {error!r}, so the UAV keeps its route\n{lines}")
        return error is not None


def _is_on(route: Route, situation: Situation) -> bool:
    return not situation.has_strayed(route) and abs(situation.error_from(route)[1]) < _COURSE_RAD
