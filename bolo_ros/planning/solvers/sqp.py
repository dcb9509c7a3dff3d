"""Sequential quadratic programming (SQP) with Levenberg-Marquardt damping.

Steps are judged by an augmented Lagrangian, which, unlike an exact penalty, lets them follow curved
constraints (Nocedal and Wright, Numerical Optimization, chapters 17 and 18).
"""

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.criteria.sightings import Sightings
from bolo_ros.planning.nlp import IDLE_M, Iterate, Nlp
from bolo_ros.planning.solvers.condensing import Model, margins_of, path_rows, quadratic_model
from bolo_ros.planning.solvers.qp import UNBOUNDED, solve_quadratic

#: A constraint that is missed by less than this is kept: they have more than that to spare.
KEPT_M = 0.015

#: What a metre of an unavoidable miss costs: on the path, and at a frame's edge.
_SLACK_PRICES = np.array([0.5, 0.1])
#: The penalty on a miss, for a flight of up to this many steps. A longer one bends further.
_PENALTY_PER_M2, _USUAL_STEPS = 1e-3, 50


class Sqp:
    """A solve in progress. Damping and multipliers carry over to the next set of sightings."""

    def __init__(self, nlp: Nlp, z: Array) -> None:
        self.nlp, self.z, self._damping = nlp, z, 0.5
        self._path_rows = path_rows(nlp)
        self.multipliers: Array = np.zeros(self._path_rows)
        steps = (z[-1] - nlp.problem.start.t_s) / nlp.problem.step_s
        self._penalty = _PENALTY_PER_M2 / max(1.0, steps / _USUAL_STEPS) ** 2

    @property
    def edge_multipliers(self) -> Array:
        """Those of the field of view."""
        return self.multipliers[self._path_rows :]

    def descend(self, sightings: Sightings, iterations: int, tolerance: float) -> Iterate:
        """Descend until a step gains less than `tolerance` of the cost, or for `iterations`."""
        nlp, earliest_s = self.nlp, _earliest_end_s(sightings)
        iterate = nlp.evaluate(np.append(self.z[:-1], max(self.z[-1], earliest_s)), sightings)
        multipliers = np.zeros_like(margins_of(iterate))
        multipliers[: self._path_rows] = self.multipliers[: self._path_rows]
        for _ in range(iterations):
            model = quadratic_model(nlp, iterate, sightings, multipliers)
            solution = self._step(iterate, model, earliest_s, self._damping)
            if solution is None:
                self._damping *= 10
                continue
            step, multipliers, promised = solution
            before = self._merit(iterate, multipliers)
            for share in (1.0, 0.4, 0.12, 0.03):
                trial = nlp.evaluate(iterate.z + share * step, sightings)
                gained = before - self._merit(trial, multipliers)
                if gained > 0:
                    iterate = trial
                    break
            if share < 1:
                self._damping *= 1.3 / share
            elif gained > 0.6 * promised:
                self._damping = max(self._damping / 3, 1e-3)
            if share == 1 and 0 <= gained < tolerance and self._damping < 1:
                break
        self.z, self.multipliers = iterate.z, multipliers
        return iterate

    def restore(self, iterate: Iterate, sightings: Sightings) -> Iterate:
        """Take short steps back onto the constraints, for as long as that gets nearer."""
        damping, idle = max(30 * self._damping, 10.0), np.zeros_like(margins_of(iterate))
        for _ in range(8):
            if is_feasible(iterate):
                break
            model = quadratic_model(self.nlp, iterate, sightings, idle)
            solution = self._step(iterate, model, _earliest_end_s(sightings), damping, urgency=30.0)
            if solution is None:
                break
            self.multipliers = solution[1]
            for share in (1.0, 0.4):
                trial = self.nlp.evaluate(iterate.z + share * solution[0], sightings)
                if self._miss(trial) < 0.95 * self._miss(iterate):
                    break
            else:
                break
            iterate, damping = trial, 3 * damping
        self.z = iterate.z
        return iterate

    def _step(
        self,
        iterate: Iterate,
        model: Model,
        earliest_s: float,
        damping: float,
        urgency: float = 1.0,
    ) -> tuple[Array, Array, float] | None:
        """Solve the quadratic model. Return the step, its multipliers and the promised gain.

        Three unknowns are added: the time that is paid for, and a slack each for the path's
        constraints and the frame's edges, which keep the model solvable.
        """
        problem, margins = self.nlp.problem, margins_of(iterate)
        size, count, end_s = len(model.gradient), len(model.active), iterate.z[-1]
        prices = urgency * _SLACK_PRICES * max(1.0, damping / 10)
        hessian = np.zeros((size + 3, size + 3))
        hessian[:size, :size] = model.hessian + damping * model.metric
        hessian[size:, size:] = np.diag([2.5e-5 / self.nlp.mesh.piece_s**2, *(0.01 * prices)])
        gradient = np.concatenate([model.gradient, [problem.time_weight / iterate.cost], prices])
        rate_rows, rate_limits, own_bounds = self.nlp.unknowns.limits_on_a_step(iterate.z)
        rows = np.zeros((count + 1 + len(rate_rows), size + 3))
        rows[:count, :size], rows[count + 1 :, :size] = model.rows, rate_rows
        rows[np.arange(count), size + 1 + (model.active >= self._path_rows)] = 1.0
        rows[count, size - 1 : size + 1] = -1.0, 1.0
        paid_s = max(end_s, problem.free_until_s)
        limits, bounds = np.full((2, len(rows)), UNBOUNDED), np.full((2, size + 3), UNBOUNDED)
        limits[0, :count], limits[0, count] = -margins[model.active], end_s - paid_s
        limits[:, count + 1 :] = rate_limits
        bounds[:, :size], bounds[0, size:] = own_bounds, (problem.free_until_s - paid_s, 0, 0)
        bounds[0, size - 1] = min(max(earliest_s - end_s, own_bounds[0, -1]), own_bounds[1, -1])
        solution = solve_quadratic(hessian, gradient, rows, limits, bounds)
        if solution is None:
            return None
        step, multipliers = solution[0][:size], np.zeros_like(margins)
        multipliers[model.active] = np.maximum(-solution[1][:count], 0.0)
        slope = model.gradient - multipliers[model.active] @ model.rows
        linear = slope @ step + gradient[size] * solution[0][size]
        return step, multipliers, float(-linear - step @ model.hessian @ step / 2)

    def _merit(self, iterate: Iterate, multipliers: Array) -> float:
        margins = margins_of(iterate)
        held = multipliers @ np.where(margins < IDLE_M / 2, margins, 0.0)
        return float(iterate.objective - held + self._penalty * min(margins.min(), 0.0) ** 2 / 2)

    def _miss(self, iterate: Iterate) -> float:
        parts = np.split(margins_of(iterate), [self._path_rows])
        return float(_SLACK_PRICES @ [-part.min(initial=0.0) for part in parts])


def is_feasible(iterate: Iterate) -> bool:
    """Tell whether every constraint is kept."""
    return bool(margins_of(iterate).min() > -KEPT_M)


def _earliest_end_s(sightings: Sightings) -> float:
    """A flight must last until the last of its hard sightings."""
    return 0.0 if sightings.blur_rad else float(sightings.times_s.max(initial=0.0))
