"""Runs one replan at a time beside the control loop, and learns how long to allow for it."""

import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future

from bolo_ros.guidance.replanning import Replan, Request, solve_again
from bolo_ros.guidance.route import step_after, step_before
from bolo_ros.guidance.situation import Situation

#: After a late replan the next gets this multiple of its time, up to this many turn times.
_GROWTH, _LONGEST_TURNS = 1.5, 4.0


class Replanner:
    """Without an `executor` a replan is solved at once, so a flight depends on its inputs alone."""

    def __init__(
        self,
        lead_s: float,
        executor: Executor | None,
        counts: Counter[str],
        log_error: Callable[[str], object],
    ) -> None:
        self._executor, self._counts, self._log_error = executor, counts, log_error
        #: How far ahead the next replan is to start.
        self.lead_s = lead_s
        #: The replan that is under way, and how many in a row have come to nothing.
        self.pending: Request | None = None
        self.failures = 0
        self._future: Future[Replan | None] = Future()
        self._late = False

    def submit(self, request: Request) -> None:
        """Begin a replan."""
        self.pending, self._late = request, False
        if self._executor:
            self._future = self._executor.submit(solve_again, request)
            return
        self._future = Future()
        try:
            self._future.set_result(solve_again(request))
        except Exception as error:
            self._future.set_exception(error)

    def abandon(self) -> None:
        """Forget the replan that is under way, as the UAV will not be at its start."""
        if self.pending:
            self._future.cancel()
            self._future.add_done_callback(self._log_exception)
            self._counts["replans_abandoned"] += 1
            self.pending = None

    def collect(self, situation: Situation) -> Replan | None:
        """Return the replan once it is due. One that is late still serves if the UAV is on it."""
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
        if self._late:
            taken_s = _GROWTH * (now_s - request.situation.state.t_s)
            longest_s = _LONGEST_TURNS * situation.problem.turn_time_s
            self.lead_s = max(min(taken_s, longest_s), self.lead_s)
        found = None if cancelled or self._log_exception(self._future) else self._future.result()
        self.failures = 0 if found else self.failures + 1
        if not found:
            self._counts["replans_failed"] += not cancelled
            return None
        route = request.route.then(found.survey, found.continuation)
        missed = self._late and (situation.has_strayed(route) or situation.is_off(route))
        return None if missed else found

    def _log_exception(self, future: Future[Replan | None]) -> bool:
        """Log what a replan has raised, and tell whether it did."""
        error = None if future.cancelled() else future.exception()
        if error:
            self._counts["replans_raised"] += 1
            lines = "".join(traceback.format_exception(error))
            self._log_error(f"a replan raised {error!r}, so the UAV keeps its route\n{lines}")
        return error is not None
