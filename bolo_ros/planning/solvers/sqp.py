"""Sequential quadratic programming (SQP) with Levenberg-Marquardt damping.

Steps are judged by an augmented Lagrangian, which, unlike an exact penalty, lets them follow curved
constraints (Nocedal and Wright, Numerical Optimization, chapters 17 and 18).
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices
from bolo_ros.planning.derivatives import Derivatives
from bolo_ros.planning.nlp import IDLE_M, Iterate, Nlp
from bolo_ros.planning.solvers.qp import UNBOUNDED, solve_quadratic
from bolo_ros.planning.unknowns import Unknowns

#: A constraint that is missed by less than this is kept: they have more than that to spare.
KEPT_M = 0.015

#: What a metre of an unavoidable miss costs, as a share of the cost: on the path, and at an edge
#: of the view. Both are far above any multiplier, so the slack is used only where it must be.
_SLACK_PRICES = np.array([0.5, 0.1])
#: The penalty on a miss, for a flight of up to this many steps. A longer one bends further.
_PENALTY_PER_M2, _USUAL_STEPS = 1e-3, 50
#: A step seldom moves a sighting, or changes an angle's rate, by more than these.
_NEAR_AN_EDGE_M, _NEAR_RAD = 20.0, 0.3
#: A quadratic program has the nearest constraints only, between so many for each UAV.
_FEW_ROWS, _MOST_ROWS = 70, 250


class _Direction(NamedTuple):
    step: Array
    multipliers: Array
    promised: float


class Sqp:
    """A solve of one NLP from z."""

    def __init__(self, nlp: Nlp, z: Array) -> None:
        self.nlp, self.iterate = nlp, nlp.evaluate(z)
        reaches_m, on_edge = [], []
        for uav, part in zip(nlp.uavs, self.iterate.uavs, strict=True):
            moved_m = 1.5 * uav.problem.airframe.speed_mps * uav.mesh.piece_s
            special = {"end": np.inf, "comm_range": np.inf, "field_of_view": _NEAR_AN_EDGE_M}
            for name, margins in part.margins.items():
                reaches_m.append(np.full(margins.size, special.get(name, moved_m)))
                on_edge.append(np.full(margins.size, name == "field_of_view"))
        self._reaches_m, self._on_edge = np.concatenate(reaches_m), np.concatenate(on_edge)
        self._multipliers: Array = np.zeros(len(self._on_edge))
        self.damping = 0.5
        problem = nlp.cost.problem
        steps = (z[-1] - problem.start.t_s) / problem.step_s
        self._penalty = _PENALTY_PER_M2 / max(1.0, steps / _USUAL_STEPS) ** 2

    @property
    def unknowns(self) -> list[Array]:
        """Each UAV's, at the iterate."""
        return [self.iterate.z[place] for place in self.nlp.places]

    @property
    def is_feasible(self) -> bool:
        """Whether every constraint is kept."""
        return bool(self.iterate.margins.min() > -KEPT_M)

    def descend(self, iterations: int, tolerance: float) -> None:
        """Descend until a step gains less than `tolerance` of the cost, or for `iterations`."""
        for _ in range(iterations):
            direction = self._direction(self.damping, 1.0)
            if direction is None:
                self.damping *= 10
                continue
            step, self._multipliers, promised = direction
            before = self._merit(self.iterate)
            for share in (1.0, 0.4, 0.12, 0.03):
                trial = self.nlp.evaluate(self.iterate.z + share * step)
                if (gained := before - self._merit(trial)) > 1e-9:
                    self.iterate = trial
                    break
            if share < 1:
                self.damping *= 1.3 / share
            elif gained > 0.6 * promised:
                self.damping = max(self.damping / 3, 1e-3)
            if promised < 1e-7 or (share == 1 and gained < tolerance and self.damping < 1):
                break

    def restore(self) -> None:
        """Take short steps back onto the constraints, for as long as that gets nearer."""
        damping = max(30 * self.damping, 10.0)
        for _ in range(8):
            if self.is_feasible:
                return
            direction = self._direction(damping, 30.0)
            if direction is None:
                return
            for share in (1.0, 0.4):
                trial = self.nlp.evaluate(self.iterate.z + share * direction.step)
                if self._miss(trial) < 0.95 * self._miss(self.iterate):
                    break
            else:
                return
            self.iterate, damping = trial, 3 * damping

    def _direction(self, damping: float, urgency: float) -> _Direction | None:
        """Solve the quadratic model. A slack for paths and one for edges keep it solvable."""
        margins, near = self.iterate.margins, self._nearest()
        model = Derivatives(self.nlp, self.iterate, near)
        size, count = len(model.gradient), len(near)
        prices = urgency * _SLACK_PRICES * max(1.0, damping / 10)
        hessian = np.diag(np.append(np.zeros(size), 0.01 * prices))
        hessian[:size, :size] = model.hessian + damping * model.metric
        rate_rows, rate_limits, own_bounds = limits_on_a_step(self.nlp, self.iterate.z)
        rows = np.zeros((count + len(rate_rows), size + 2))
        rows[:count, :size], rows[count:, :size] = model.jacobian, rate_rows
        rows[np.arange(count), size + self._on_edge[near]] = 1.0
        limits = np.hstack([[-margins[near], np.full(count, UNBOUNDED)], rate_limits])
        bounds = np.hstack([own_bounds, np.outer([0, UNBOUNDED], [1, 1])])
        solution = solve_quadratic(hessian, np.append(model.gradient, prices), rows, limits, bounds)
        if solution is None:
            return None
        step, multipliers = solution[0][:size], np.zeros_like(margins)
        multipliers[near] = np.maximum(-solution[1][:count], 0.0)
        slope = model.gradient - multipliers[near] @ model.jacobian
        return _Direction(step, multipliers, float(-slope @ step - step @ model.hessian @ step / 2))

    def _nearest(self) -> Indices:
        """Return the margins that a step could use up."""
        left = self.iterate.margins / self._reaches_m
        near, uavs = np.flatnonzero(left < 1), len(self.nlp.uavs)
        count = min(max(np.count_nonzero(left < 0.1), _FEW_ROWS * uavs), _MOST_ROWS * uavs)
        return np.sort(near[np.argsort(left[near].round(6), kind="stable")[:count]])

    def _merit(self, iterate: Iterate) -> float:
        held = self._multipliers @ np.where(iterate.margins < IDLE_M / 2, iterate.margins, 0.0)
        missed_m = min(iterate.margins.min(), 0.0)
        return float(iterate.objective - held + self._penalty * missed_m**2 / 2)

    def _miss(self, iterate: Iterate) -> float:
        worst_m = [
            iterate.margins.min(initial=0.0, where=own) for own in (~self._on_edge, self._on_edge)
        ]
        return float(-_SLACK_PRICES @ worst_m)


def limits_on_a_step(nlp: Nlp | Unknowns, z: Array) -> tuple[Array, Array, Array]:
    """Return the rows of the rate limits that are near, their limits, and a step's bounds.

    The other rate limits are kept by giving each of their two control points half the margin.
    """
    margins = nlp.rate_limits - nlp.rate_rows @ z
    least = np.minimum(-margins[0], margins[1])
    near = least < _NEAR_RAD
    crowding = (np.abs(nlp.rate_rows[~near]) / least[~near, None]).max(axis=0, initial=1e-9)
    bounds = np.clip(nlp.bounds - z, -0.5 / crowding, 0.5 / crowding)
    return nlp.rate_rows[near], margins[:, near], bounds
