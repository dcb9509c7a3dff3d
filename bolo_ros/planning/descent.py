"""Sequential quadratic programming with Levenberg-Marquardt damping.

Steps are judged by an augmented Lagrangian, which, unlike an exact penalty, lets them follow curved
limits (Nocedal and Wright, Numerical Optimization, chapters 17 and 18).
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning import kernels
from bolo_ros.planning.program import Model, Point, Program
from bolo_ros.planning.view import View

#: A limit that is missed by less than this is kept: the limits have more than that to spare.
KEPT_M = 0.015

#: What a metre of an unavoidable miss costs: on the path, and at a frame's edge.
_SLACK_PRICES = np.array([0.5, 0.1])
_PENALTY_PER_M2 = 1e-3


@dataclass
class Descent:
    """A solve in progress. Its damping and multipliers carry over from one view to the next."""

    program: Program
    unknowns: Array
    damping: float = 0.5
    multipliers: Array | None = None

    def run(self, view: View, iterations: int, tolerance: float, earliest_s: float = 0.0) -> Point:
        """Descend until a step gains less than `tolerance` of the cost, or for `iterations`."""
        program = self.program
        self.unknowns = np.r_[self.unknowns[:-1], max(self.unknowns[-1], earliest_s)]
        point = program.evaluate(self.unknowns, view)
        multipliers = np.zeros_like(point.room)
        if self.multipliers is not None:
            multipliers[: program.path_rows] = self.multipliers[: program.path_rows]
        for _ in range(iterations):
            model = program.model(point, view, multipliers)
            solution = self._step(point, model, earliest_s)
            if solution is None:
                self.damping *= 10
                continue
            step, multipliers, promised = solution
            before = _merit(point, multipliers)
            for share in (1.0, 0.4, 0.12, 0.03):
                trial = program.evaluate(point.unknowns + share * step, view)
                gained = before - _merit(trial, multipliers)
                if gained > 0:
                    point = trial
                    break
            if share < 1:
                self.damping *= 1.3 / share
            elif gained > 0.6 * promised:
                self.damping = max(self.damping / 3, 1e-3)
            if share == 1 and 0 <= gained < tolerance and self.damping < 1:
                break
        self.unknowns, self.multipliers = point.unknowns, multipliers
        return point

    def restore(self, point: Point, view: View, earliest_s: float = 0.0) -> Point:
        """Take short steps back onto the limits, for as long as that gets nearer."""
        damping, idle = max(30 * self.damping, 10.0), np.zeros_like(point.room)
        for _ in range(8):
            miss = -point.room.min()
            if miss < KEPT_M:
                break
            careful = Descent(self.program, point.unknowns, damping)
            solution = careful._step(point, self.program.model(point, view, idle), earliest_s, 30.0)
            if solution is None:
                break
            self.multipliers = solution[1]
            for share in (1.0, 0.4):
                trial = self.program.evaluate(point.unknowns + share * solution[0], view)
                if _miss(trial, self.program) < 0.95 * _miss(point, self.program):
                    break
            else:
                break
            point, damping = trial, 3 * damping
        self.unknowns = point.unknowns
        return point

    def _step(
        self, point: Point, model: Model, earliest_s: float, urgency: float = 1.0
    ) -> tuple[Array, Array, float] | None:
        """Solve the quadratic model. Return the step, its multipliers and the promised gain.

        Three unknowns are added: the time that is paid for, and a slack each for the path's limits
        and the frame's edges, which keep the model solvable.
        """
        program, leg = self.program, self.program.leg
        size, count, end = len(model.gradient), len(model.active), point.unknowns[-1]
        prices = urgency * _SLACK_PRICES * max(1.0, self.damping / 10)
        hessian = np.diag(np.r_[np.zeros(size), 1e-4, 0.01 * prices])
        hessian[:size, :size] = model.hessian + self.damping * model.metric
        gradient = np.r_[model.gradient, leg.time_weight / point.cost, prices]
        rate_rows, rate_limits, bounds = program.near_limits(point.unknowns)
        rows = np.zeros((count + 1 + len(rate_rows), size + 3))
        rows[:count, :size], rows[count + 1 :, :size] = model.rows, rate_rows
        rows[np.arange(count), size + 1 + (model.active >= program.path_rows)] = 1.0
        rows[count, size - 1 : size + 1] = -1.0, 1.0
        paid = max(end, leg.free_until_s)
        limits = np.full((2, len(rows)), 1e20)
        limits[0, :count], limits[0, count] = -point.room[model.active], end - paid
        limits[:, count + 1 :] = rate_limits
        bounds = np.column_stack([bounds, [[leg.free_until_s - paid, 0, 0], [1e20] * 3]])
        bounds[0, size - 1] = np.clip(earliest_s - end, *bounds[:, size - 1])
        solution = kernels.solve_quadratic(hessian, gradient, rows, limits, bounds)
        if solution is None:
            return None
        step, multipliers = solution[0][:size], np.zeros_like(point.room)
        multipliers[model.active] = np.maximum(-solution[1][:count], 0.0)
        slope = model.gradient - multipliers[model.active] @ model.rows
        promised = (
            -slope @ step - gradient[size] * solution[0][size] - step @ model.hessian @ step / 2
        )
        return step, multipliers, float(promised)


def _merit(point: Point, multipliers: Array) -> float:
    miss = min(point.room.min(), 0.0)
    held = multipliers @ np.where(point.room < 1e5, point.room, 0.0)
    return float(np.log(point.cost) - held + _PENALTY_PER_M2 * miss**2 / 2)


def _miss(point: Point, program: Program) -> float:
    parts = np.split(point.room, [program.path_rows])
    return float(_SLACK_PRICES @ [-part.min(initial=0.0) for part in parts])
