"""The fleet's search: global for flights and who flies which, then local, one UAV at a time.

All effort is counted in searches and iterations, and every task is a pure function with its own
seed, so the result depends neither on the clock nor on the number of workers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import Workers
from bolo_ros.planning.fleet.assignment import assign
from bolo_ros.planning.fleet.budget import Budget
from bolo_ros.planning.fleet.coupling import Assignment, Fleet, end_of
from bolo_ros.planning.fleet.in_turn import regrouped, stretched
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.beam_search import Beam, Guess, beam_search
from bolo_ros.planning.solvers.loops import looping_s
from bolo_ros.planning.solvers.refine import (
    FROM_AFAR,
    FROM_NEAR,
    ROUGHLY,
    Schedule,
    Solution,
    refine,
)
from bolo_ros.planning.solvers.single_uav import (
    alike,
    any_solution,
    best_solution,
    hoped_information,
)
from bolo_ros.scenario.planner_settings import PlannerSettings

#: Refining adds about this factor to a guess's information.
_PROMISE = 1.3
#: A UAV that stands for its fleet has every target to visit, so the first flights are too long.
_REGROUP_SCALES = ((0.72, 0.9), (0.88, 1.02), (0.94, 1.1), (0.95, 1.0))
#: Near the best duration, a bound's trace falls about as this power of it.
_POWER, _MOST_RESCALES = 3, 3
#: The first search is narrow, so that there is soon a valid plan.
_FIRST_WIDTH = 300


class Optimizer:
    """Holds the best valid flights so far, and improves them."""

    def __init__(
        self,
        fleet: Fleet,
        settings: PlannerSettings,
        workers: Workers,
        tell: Callable[[float], None] = lambda _: None,
    ) -> None:
        """`tell` is often given the fraction done, and may raise to end the search."""
        self.fleet, self._workers, self._tell = fleet, workers, tell
        self.winner: list[Solution] = []
        self.least_cost = math.inf
        """The best flights of all, and their cost."""
        self.stuck: Problem | None = None
        """The problem for which no flight was found, if there is no plan."""
        self._budget = Budget.of(settings.effort, fleet.problems)
        self._random = np.random.default_rng(settings.seed)
        self._uavs = range(len(fleet.problems))
        self._start_s = fleet.problems[0].start.t_s
        self._done, self._stage_end = 0.0, 0.0
        self._restart()

    def run(self) -> None:
        """Search for as long as the effort says."""
        budget = self._budget
        width, copies = budget.width, budget.copies
        attempt: list[Callable[[], None]] = [
            self._restart,
            partial(self._explore, _FIRST_WIDTH, copies, copies),
        ]
        respond: Callable[[], None] = partial(self._respond, width, copies)
        wide: list[Callable[[], None]] = [partial(self._explore, width, copies, budget.assignments)]
        if budget.regroups:
            scales = _REGROUP_SCALES[: budget.regroups]
            wide = [*(partial(self._regroup, width // 2, each) for each in scales), respond]
        for _ in range(budget.rounds):
            attempt.extend([*wide, self._unloop, self._rescale, respond])
        for index, tries in enumerate(budget.shakes):
            attempt += [respond] if index % 2 and len(self._uavs) > 1 else []
            attempt.append(partial(self._shake, tries))
        stages = budget.restarts * [*attempt, self._finish]
        for index, stage in enumerate(stages):
            self._stage_end = (index + 1) / len(stages)
            if index % (len(attempt) + 1) < 2 or self._best:
                stage()
            elif index == 2:  # the narrow search did not get home
                self._explore(width, copies, budget.assignments)
            if index >= 2 and not self.winner:
                return
            self._done = self._stage_end
            self._tell(self._done)

    def _restart(self) -> None:
        self._best: list[Solution] = []
        self._cost, self._trend = math.inf, 0
        self._guesses: list[list[Guess]] = [[] for _ in self._uavs]
        self._solutions: list[list[Solution]] = [[] for _ in self._uavs]

    def _map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run tasks. Each batch counts for half of what is left of its stage."""
        before = self._done

        def tell(share: float) -> None:
            self._done = before + share * (self._stage_end - before) / 2
            self._tell(self._done)

        return self._workers.map(function, tasks, tell)

    def _seed(self) -> tuple[int]:
        return (int(self._random.integers(2**62)),)

    def _offer(self, assignment: Sequence[Solution]) -> None:
        """Take valid flights as the best if they cost less."""
        cost = self.fleet.cost_of(assignment)
        if cost < self._cost * (1 - 1e-6):
            self._best, self._cost = list(assignment), cost
        if cost < self.least_cost:
            self.winner, self.least_cost = list(assignment), cost

    def _explore(self, width: int, copies: int, assignments: int) -> None:
        """Guess flights of every duration, and refine the most promising assignments of them."""
        fleet, uavs = self.fleet, [uav for uav in self._uavs for _ in range(copies)]
        tasks = [self._free_search(uav, width) for uav in uavs]
        for uav in filter(self._may_hold_up_the_fleet, self._uavs):
            problem, beam = self._free_search(uav, width)
            uavs.append(uav)
            tasks.append((problem, replace(beam, hurries=True)))
        prior = fleet.cost.bound.information
        for uav, found in zip(uavs, self._map(beam_search, tasks), strict=True):
            self._guesses[uav] += [
                Guess(each.controls, prior + _PROMISE * (each.information - prior))
                for each in found
            ]
        for uav in self._uavs:
            if not self._guesses[uav] and not self._solutions[uav]:
                if not (solution := any_solution(fleet.problems[uav], None, self._seed())):
                    self.stuck = fleet.problems[uav]
                    return
                self._solutions[uav].append(solution)
        schedule = ROUGHLY if len(self._uavs) > 1 else FROM_AFAR
        drafts = [self._draft() for _ in range(assignments)]
        places = [(uav, d) for d in drafts for uav in self._uavs if isinstance(d[uav], Guess)]
        refined = self._map(
            refine, [(fleet.among(uav, d), d[uav].controls, schedule) for uav, d in places]
        )
        for (uav, draft), solution in zip(places, refined, strict=True):
            if solution:
                draft[uav] = solution
                self._solutions[uav].append(solution)
        if all(self._solutions):
            drafts.append(self._assign(self._solutions))
        for draft in sorted(drafts, key=fleet.cost_of):
            if not self._best or all(isinstance(flight, Solution) for flight in draft):
                self._settle(draft)

    def _may_hold_up_the_fleet(self, uav: int) -> bool:
        """Tell whether a UAV starts so far out that its quickest way home is worth a search."""
        problem = self.fleet.problems[uav]
        return len(self._uavs) > 1 and problem.beyond_range_m > 4 * problem.airframe.turn_radius_m

    def _free_search(self, uav: int, width: int) -> tuple[Problem, Beam]:
        """Return a search in which a UAV stands for the whole fleet, with a random emphasis."""
        problem, count = self.fleet.problems[uav], len(self._uavs)
        odds = np.ones(len(problem.tracks))
        if self._best and count > 1:
            odds = self._random.lognormal(0, 1, len(odds))
        if problem.required_m is None:
            odds /= count
        else:
            problem = replace(problem, required_m=problem.required_m * math.sqrt(count))
        tracks = (
            replace(t, weight=t.weight * o) for t, o in zip(problem.tracks, odds, strict=True)
        )
        problem = replace(problem, tracks=tuple(tracks))
        if not self._best:
            return problem, Beam(width, self._seed(), hoped_information(problem))
        duration_s = self._likely_duration_s * self._random.uniform(1.1, 1.6) + 3 * problem.step_s
        problem = replace(problem, end_by_s=min(problem.end_by_s, self._start_s + duration_s))
        hoped = self._hope(self.fleet.information(self._best).mean(axis=0))
        return problem, Beam(width, self._seed(), hoped, problem.end_by_s)

    def _hope(self, information: Array) -> Array:
        """Return information per axis of about the same size as this."""
        hoped = hoped_information(self.fleet.problems[0], information)
        assert hoped is not None
        if spread := self._budget.emphasis:
            averaging = self.fleet.cost.bound.averaging
            hoped = (
                hoped * self._random.lognormal(0, spread, len(averaging))[averaging.argmax(axis=0)]
            )
        return hoped * self._random.uniform(0.2, 1.0)

    def _assign(self, pools: Sequence[Sequence[Any]]) -> list[Any]:
        information = [np.stack([each.information for each in pool], axis=1) for pool in pools]
        ends_s = [np.array([each.end_s for each in pool]) for pool in pools]
        choices = assign(self.fleet.cost, information, ends_s, self._random)
        return [pool[choice] for pool, choice in zip(pools, choices, strict=True)]

    def _draft(self) -> list[Solution | Guess]:
        """Return the best assignment of untried guesses, and strike out those and their like."""
        draft = self._assign([g or s for g, s in zip(self._guesses, self._solutions, strict=True)])
        for uav, chosen in enumerate(draft):
            step_s = self.fleet.problems[uav].step_s
            rest = [g for g in self._guesses[uav] if not alike(g.controls, chosen.controls, step_s)]
            self._guesses[uav] = rest if rest or self._solutions[uav] else self._guesses[uav]
        return draft

    def _settle(self, draft: Assignment) -> None:
        """Make an assignment valid: each UAV in turn gives way to those before it. Offer it."""
        fleet, flights, solutions = self.fleet, list(draft), []
        if fleet.cost_of(draft) >= self._cost:
            return
        claimed: list[Trajectory | None] = [fleet.take_off(uav) for uav in self._uavs]
        for uav, flight in enumerate(draft):
            found = flight if isinstance(flight, Solution) else None
            if not found or not fleet.is_clear(uav, found.trajectory, claimed):
                problem = replace(fleet.among(uav, flights), traffic=fleet.traffic(uav, claimed))
                found = any_solution(problem, flight.controls, self._seed())
                if not found:
                    settled = [*claimed[:uav], *[None] * (len(claimed) - uav)]
                    problem = replace(problem, traffic=fleet.traffic(uav, settled))
                    found = any_solution(problem, flight.controls, self._seed())
                if not found:
                    self.stuck = problem
                    return
                self._tell(self._done)
                self._solutions[uav].append(found)
            flights[uav], claimed[uav] = found, found.trajectory
            solutions.append(found)
            if fleet.cost_of(flights) > self._cost:
                return
        self._offer(solutions)

    def _in_traffic(self, uav: int, free_until_s: float | None = None) -> Problem:
        traffic = self.fleet.traffic(uav, [each.trajectory for each in self._best])
        return replace(self.fleet.among(uav, self._best, free_until_s), traffic=traffic)

    def _swapped(self, flights: list[Solution], uav: int, new: Solution | None) -> list[Solution]:
        """Return the flights with a new one, or as they were if that would break separation."""
        if new and self.fleet.is_clear(uav, new.trajectory, [each.trajectory for each in flights]):
            return [*flights[:uav], new, *flights[uav + 1 :]]
        return flights

    def _try(self, uav: int, solution: Solution | None) -> None:
        if solution:
            self._offer(self._swapped(self._best, uav, solution))
            self._solutions[uav].append(solution)

    def _respond(self, width: int, copies: int) -> None:
        """Let each UAV search for its best response to the others, often from part way along."""
        uavs = [uav for uav in self._uavs for _ in range(copies * bool(self._best))]
        tasks = []
        for uav in uavs:
            problem, own = self._in_traffic(uav), self._best[uav]
            step_s, end_s = problem.step_s, end_of(self._best)
            latest_s = end_s + self._stride_s * (4 if copies > 1 else 1)
            problem = replace(problem, end_by_s=min(problem.end_by_s, latest_s))
            kept_s = self._random.uniform(-0.3, 0.6) * (own.end_s - self._start_s)
            kept_s = step_s * round((self._start_s + kept_s) / step_s)
            lead = own.controls.until(kept_s) if kept_s > self._start_s + step_s / 2 else None
            beam = Beam(width, self._seed(), self._hope(own.information), end_s, lead)
            tasks.append((problem, beam, 1 if problem.camera.gimbal else copies))
        for uav, solution in zip(uavs, self._map(best_solution, tasks), strict=True):
            self._try(uav, solution)

    def _regroup(self, width: int, scales: tuple[float, ...]) -> None:
        """Divide the targets anew, for flights that last these multiples of the likely time."""
        most_s = self.fleet.problems[0].end_by_s - self._start_s
        durations_s = np.minimum(np.multiply(scales, self._likely_duration_s), most_s)
        tasks = [
            (self.fleet, self._best, scale, width, self._seed())
            for scale in durations_s / (end_of(self._best) - self._start_s)
        ]
        self._adopt(self._map(regrouped, tasks))

    @property
    def _likely_duration_s(self) -> float:
        """The bound falls as 1 / time or faster, so time is half of the least cost or more."""
        time_weight = self.fleet.problems[0].time_weight
        least_s = self._cost / time_weight / 2 if time_weight else np.inf
        return max(end_of(self._best) - self._start_s, least_s)

    @property
    def _stride_s(self) -> float:
        """A small change of the end: a step, or more in a long flight."""
        step_s = min(problem.step_s for problem in self.fleet.problems)
        return max(step_s, (end_of(self._best) - self._start_s) / 30)

    def _unloop(self) -> None:
        """Try the best flights without their loops, in less time and in the same."""
        flights = zip(self.fleet.problems, self._best, strict=True)
        if saved_s := max(looping_s(problem, own.controls) for problem, own in flights):
            scales = 1 - saved_s / (end_of(self._best) - self._start_s), 1.0
            tasks = [(self.fleet, self._best, scale, ROUGHLY, True) for scale in scales]
            self._adopt(self._map(stretched, tasks))

    def _rescale(self) -> None:
        """Try the best duration for a bound that falls as a power of it, while that pays."""
        time_weight = self.fleet.problems[0].time_weight
        for _ in range(
            _MOST_RESCALES if len(self._uavs) > 1 and self.fleet.cost.trades_time else 0
        ):
            duration_s = end_of(self._best) - self._start_s
            ratio = self._cost / (time_weight * duration_s) - 1
            scale = np.clip((_POWER * ratio) ** (1 / (_POWER + 1)), 0.7, 1.3)
            shift_s = duration_s * (scale - 1)
            if abs(shift_s) < self._stride_s:
                return
            moved_s = self._stretch(shift_s * np.array([0.45, 1.0]), ROUGHLY)
            if moved_s / shift_s < 0.7:
                return

    def _shake(self, tries: int) -> None:
        """Refine every flight afresh for other common ends: further on, if the last change paid."""
        sizes, turn = self._random.uniform(0.3, 1.5, tries), np.arange(tries)
        shifts = sizes * (1 + turn // 2) * -((-1) ** turn)
        if self._trend:
            shifts = self._trend * (sizes + 1.5 * turn)
        moved_s = self._stretch(self._stride_s * shifts, FROM_AFAR)
        self._trend = int(np.sign(moved_s)) * (abs(moved_s) > 0.5 * self._stride_s)

    def _finish(self) -> None:
        """Refine with a sharp edge. For a required accuracy, close in on the earliest end too."""
        tasks = [
            (self._in_traffic(uav), own.controls, FROM_NEAR) for uav, own in enumerate(self._best)
        ]
        self._adopt([self._map(refine, tasks)])
        if self.fleet.problems[0].required_m is not None:
            shift_s = self._stride_s
            while shift_s > 0.1 * self._stride_s:
                moved_s = self._stretch(np.array([-shift_s, shift_s]), FROM_NEAR)
                shift_s *= 1.5 if abs(moved_s) > shift_s / 2 else 0.4

    def _stretch(self, shifts_s: Array, schedule: Schedule) -> float:
        """Try the best flights with ends this much later. Return by how much the end has moved."""
        end_s = end_of(self._best)
        duration_s, most_s = end_s - self._start_s, self.fleet.problems[0].end_by_s - self._start_s
        scales = np.unique(np.clip(1 + shifts_s / duration_s, 0.5, most_s / duration_s))
        self._adopt(self._map(stretched, [(self.fleet, self._best, s, schedule) for s in scales]))
        return end_of(self._best) - end_s

    def _adopt(self, attempts: list[list[Solution | None]]) -> None:
        """Offer new flights together, one at a time, and mixed with all the earlier ones."""
        for solutions in attempts:
            if all(solutions):
                self._settle(list(filter(None, solutions)))
            for uav, solution in enumerate(solutions):
                self._try(uav, solution)
        if len(self._best) > 1:
            self._settle(self._assign(self._solutions))
