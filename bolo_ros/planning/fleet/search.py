"""The one call that solves a planning problem, at launch and in flight.

The cost has many local minima, so the NLP is solved from many guesses (a large neighbourhood
search). Effort is counted in searches and iterations, and every task is a pure function with its
own seed, so the result depends neither on the clock nor on the number of workers.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import Workers
from bolo_ros.planning.fleet.assignment import assign
from bolo_ros.planning.fleet.coupling import Assignment, Fleet, end_of
from bolo_ros.planning.fleet.incumbent import Incumbent
from bolo_ros.planning.fleet.refinement import refine_fleet
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.beam_search import Beam, Guess, beam_search, round_trip_s
from bolo_ros.planning.solvers.qp import one_thread
from bolo_ros.planning.solvers.refine import (
    COARSE,
    FINE,
    ROUGH,
    SHARP,
    WARM,
    Schedule,
    ValidFlight,
    certify,
    information_of,
    refine,
)
from bolo_ros.planning.solvers.single_uav import (
    any_valid,
    hop,
    information_to_go,
    search_and_refine,
)
from bolo_ros.planning.verify import TOLERANCE

#: From this effort on the search is global. Below it, a warm start gets one narrow search.
GLOBAL_EFFORT = 0.1
#: A unit of effort buys about so many beam searches, over all the UAVs, after the first of each.
_SEARCHES = 6.5
#: Several targets take this many times as many, as there are an order and a division to find.
_DIVIDING = 1.7
#: The widths of a first search and of the later ones. A step's fixed work is that of 600 flights.
_NARROW, _WIDE = 400, 900
#: Refining adds about this factor to a guess's information. It is empirical.
_PROMISE = 1.3
#: A flight that is shorter by this share mostly refines to another local minimum.
_SHORTER = 0.06
#: Near the best duration a bound's trace falls about as this power of it: a flight that is longer
#: has more frames, from nearer, across a wider angle.
_POWER = 3


class Outcome(NamedTuple):
    """What a search found."""

    trajectories: list[Trajectory]
    """One for each UAV, proven to keep its limits. Empty if there is no plan."""
    cost: float
    stuck: Problem | None = None
    """If there is no plan, the problem for which no flight was found."""


class _Enough(Exception):
    """Ends the search with the best plan so far."""


def solve(
    fleet: Fleet,
    effort: float,
    seed: int = 0,
    warm_starts: Sequence[Trajectory] = (),
    workers: Workers | None = None,
    keep_going: Callable[[float, float], bool] = lambda *_: True,
) -> Outcome:
    """Return the best flights that are found with this effort.

    At an effort of 0 the `warm_starts` are refined, and a search is made only if that fails. They
    may break limits, and need not pass through the starts. `keep_going` is given the share done
    and the least cost so far, and may end the search as soon as there is a plan.
    """
    if stuck := next(filter(_cannot_start, fleet.problems), None):
        return Outcome([], math.inf, stuck)
    restarts, random = max(round(math.sqrt(effort)), 1), np.random.default_rng(seed)
    attempts: list[Incumbent] = []

    def tell(share: float) -> None:
        least = min(each.cost for each in attempts)
        if not keep_going((len(attempts) - 1 + share) / restarts, least) and least < math.inf:
            raise _Enough

    with one_thread(), suppress(_Enough):
        while len(attempts) < restarts and all(each.flights for each in attempts[:1]):
            search = _Search(fleet, random, workers or Workers(1), tell)
            attempts.append(search.best)
            search.run(effort / restarts, warm_starts)
    best = min(attempts, key=lambda each: each.cost)
    stuck = None if best.flights else best.stuck
    return Outcome([each.trajectory for each in best.flights], best.cost, stuck)


def _cannot_start(problem: Problem) -> bool:
    t_s, x_m, y_m = problem.start[:3]
    margins = [problem.area.clearance(x_m, y_m, t_s)]
    margins += [zone.clearance(x_m, y_m, t_s) for zone in problem.keep_outs]
    if problem.fence is not None and len(problem.fence.offsets_m):
        margins.append(problem.fence.clearance(t_s, x_m, y_m))
    return problem.end_by_s < t_s + 0.01 or bool(np.min(margins) < -TOLERANCE)


def _reweighted(problem: Problem, factors: Array) -> Problem:
    tracks = zip(problem.tracks, factors, strict=True)
    return replace(problem, tracks=tuple(replace(t, weight=t.weight * f) for t, f in tracks))


class _Search:
    """One attempt. Each move makes new flights from the best so far, and has them considered."""

    def __init__(
        self,
        fleet: Fleet,
        random: np.random.Generator,
        workers: Workers,
        tell: Callable[[float], None],
    ) -> None:
        self.fleet, self._random, self._workers = fleet, random, workers
        self._tell, self._done, self._move_done = tell, 0.0, 0.0
        self.best = Incumbent(fleet, random, lambda: tell(self._done))
        self._count, self._start_s = len(fleet.problems), fleet.problems[0].start.t_s
        first = fleet.problems[0]
        self._has_several_targets = sum(track.weight > 0 for track in first.tracks[:-1]) > 1
        self._copies = 2 if self._count == 1 else 1  # so that a lone UAV keeps two cores busy

    def run(self, effort: float, warm_starts: Sequence[Trajectory]) -> None:
        """Make the moves that the effort buys, unless the first of them find no plan."""
        moves: list[Callable[[], None]] = [partial(self._continue, warm_starts)]
        if effort >= GLOBAL_EFFORT:
            searches = effort * _SEARCHES * (_DIVIDING if self._has_several_targets else 1)
            rounds = round(searches / (self._count * self._copies))
            moves.append(self._generate)
            for index in range(rounds):
                schedule = FINE if index == rounds - 1 or self._count == 1 else COARSE
                moves += [self._respond if index else self._generate]
                moves += [partial(self._retime, schedule)]
            if self.fleet.problems[0].required_m is not None:  # the end is all that it costs
                moves += [partial(self._retime, FINE)] * 2
            moves.append(self._polish)
        else:
            moves.append(partial(self._search_once, always=effort > 0))
        for index, move in enumerate(moves):
            self._move_done = index / (len(moves) - 1)
            move()
            if index and not self.best.flights:
                return
            self._done = self._move_done
            self._tell(self._done)

    def _continue(self, warm_starts: Sequence[Trajectory]) -> None:
        """Refine the rest of each warm start. Where it still fits, it is a candidate as it is."""
        pairs = list(zip(self.fleet.problems, warm_starts, strict=False))
        if not pairs or any(own.end_s <= self._start_s + 0.1 for own in warm_starts):
            return
        rests = [own.since(self._start_s) for own in warm_starts]
        drafts = [ValidFlight(own, np.zeros(0)) for own in rests]
        if self._count > 1:
            drafts = [ValidFlight(own, information_of(problem, own)) for problem, own in pairs]
        kept = [
            certify(problem, own) if own.goes_on_from(problem.start, problem.air) else None
            for problem, own in zip(self.fleet.problems, rests, strict=True)
        ]
        self.best.consider([kept, refine_fleet(self.fleet, drafts, WARM)])

    def _search_once(self, always: bool) -> None:
        """Add one narrow search, up to the time that could still beat the best flight."""
        best, problem = self.best, self.fleet.problems[0]
        if best.flights and not always:
            return
        if self._count > 1:
            return self._generate()
        horizon_s = round_trip_s(problem) if problem.time_weight else problem.end_by_s
        to_go = information_to_go(problem)
        if best.flights and problem.time_weight:
            worth_s = max(self._start_s + best.cost / problem.time_weight, end_of(best.flights))
            problem = replace(problem, end_by_s=min(problem.end_by_s, worth_s))
            horizon_s = max(
                end_of(best.flights) + 4 * problem.step_s, (self._start_s + worth_s) / 2
            )
        if best.flights and self.fleet.cost.bound.couples:
            to_go = information_to_go(problem, best.flights[0].information / 2)
        beam = Beam(_NARROW, self._seed(), to_go, horizon_s, depth=Beam.depth // 2)
        best.consider([[search_and_refine(problem, beam, WARM, best.cost)]])
        if not best.flights:
            best.consider([[hop(problem)]])

    def _generate(self) -> None:
        """Guess flights of every duration for each UAV, and refine the best choice among them."""
        fleet, best, count = self.fleet, self.best, self._count
        tasks = [self._free_search(uav) for _ in range(self._copies) for uav in range(count)]
        prior, pools = fleet.cost.bound.information, list[Sequence[Guess | ValidFlight]]()
        for index, guesses in enumerate(self._map(beam_search, tasks)):
            problem, earlier = fleet.problems[index % count], best.pools[index % count]
            if not guesses and not earlier:
                if not (flight := any_valid(problem, None, self._random)):
                    best.stuck = problem
                    return
                earlier.append(flight)
            promised = (prior + _PROMISE * (each.information - prior) for each in guesses)
            pools.append(
                [replace(g, information=i) for g, i in zip(guesses, promised, strict=True)]
                or earlier
            )
        groups = [pools[k : k + count] for k in range(0, len(pools), count)]
        drafts = [draft for group in groups for draft in self._drafts(group)]
        if count > 1 and not best.flights:  # a first plan comes soonest by one task a UAV
            problems = [fleet.among(uav, drafts[0]) for uav in range(count)]
            guesses = zip(problems, drafts[0], strict=True)
            attempts = [self._map(refine, [(p, own.trajectory, ROUGH) for p, own in guesses])]
        else:
            schedule = FINE if count == 1 else COARSE
            attempts = self._map(refine_fleet, [(fleet, each, schedule) for each in drafts])
        best.consider(attempts)
        if not best.flights:
            best.separate([new or old for new, old in zip(attempts[0], drafts[0], strict=True)])

    def _drafts(self, pools: list[Sequence[Guess | ValidFlight]]) -> list[Assignment]:
        """Return the best choice and, as refining gains most on short flights, the best shorter."""
        drafts: list[Assignment] = [assign(self.fleet.cost, pools, self._random)]
        if self.best.flights:
            until_s = end_of(drafts[0]) - _SHORTER * (end_of(drafts[0]) - self._start_s)
            sooner = [[each for each in pool if each.end_s < until_s] for pool in pools]
            drafts += [assign(self.fleet.cost, sooner, self._random)] if all(sooner) else []
        return drafts

    def _free_search(self, uav: int) -> tuple[Problem, Beam]:
        """Return a search over all durations.

        In the first search, a UAV plans as if all the others will gather as much as it does. In a
        later one it counts on their best flights, and the vessels' weights are varied at random, so
        that the fleet can share the vessels out differently.
        """
        problem, flights, count = self.fleet.problems[uav], self.best.flights, self._count
        if not flights:
            alone = _reweighted(problem, np.full(len(problem.tracks), 1 / count))
            if problem.required_m is not None:
                alone = replace(problem, required_m=problem.required_m * math.sqrt(count))
            return alone, Beam(_NARROW, self._seed(), information_to_go(problem))
        if count > 1 or self._has_several_targets:
            problem = _reweighted(problem, self._random.lognormal(0, 1, len(problem.tracks)))
        stretch = self._likely_stretch
        longest_s = stretch * self._duration_s * self._random.uniform(1.1, 1.5) + 3 * problem.step_s
        end_s = min(problem.end_by_s, self._start_s + longest_s)
        information = self.fleet.information(flights) * stretch**_POWER
        if count > 1:
            problem = replace(problem, others=np.delete(information, uav, axis=0).sum(axis=0))
        beam = Beam(_WIDE, self._seed(), self._to_go(information.mean(axis=0)), end_s)
        return replace(problem, end_by_s=end_s), beam

    def _respond(self) -> None:
        """Let each UAV search for its best response to the others, often from part way along."""
        tasks, end_s = [], end_of(self.best.flights)
        for uav in list(range(self._count)) * self._copies:
            problem, own = self.best.in_traffic(uav), self.best.flights[uav]
            latest_s = end_s + self._least_change_s * (4 if self._count == 1 else 1)
            kept_s = self._start_s + self._random.uniform(-0.3, 0.6) * (own.end_s - self._start_s)
            kept_s = problem.step_s * round(kept_s / problem.step_s)
            lead = (own.trajectory, kept_s) if kept_s > self._start_s + problem.step_s / 2 else None
            beam = Beam(_WIDE, self._seed(), self._to_go(own.information), end_s, lead)
            tasks.append((replace(problem, end_by_s=min(problem.end_by_s, latest_s)), beam))
        found = self._map(search_and_refine, tasks)
        self.best.consider([found[k : k + self._count] for k in range(0, len(found), self._count)])

    def _retime(self, schedule: Schedule) -> None:
        """Refine the flights from other durations, near the present one and near the likeliest.

        The NLP moves the end only slowly, and has a local minimum at each frame.
        """
        duration_s, latest_s = self._duration_s, self.fleet.problems[0].end_by_s
        changes_s = self._least_change_s * self._random.uniform(0.3, 1.5, 2 * self._copies)
        changes_s *= self._random.choice([-1, 1]) * np.array([1, -1, -2, 2][: len(changes_s)])
        stretches = np.resize([1.0, self._likely_stretch], len(changes_s)) + changes_s / duration_s
        if self._count > 1:  # a fleet's new flights have yet to be solved together
            stretches[0] = 1.0
        stretches = np.unique(np.clip(stretches, 0.5, (latest_s - self._start_s) / duration_s))
        tasks = [(self.fleet, self.best.flights, schedule, each) for each in stretches]
        self.best.consider(self._map(refine_fleet, tasks))

    def _polish(self) -> None:
        """Refine each flight on a finer mesh, and with sharper edges."""
        flights = enumerate(self.best.flights)
        tasks = [(self.best.in_traffic(uav), own.trajectory, SHARP) for uav, own in flights]
        self.best.consider([self._map(refine, tasks)])

    @property
    def _duration_s(self) -> float:
        return end_of(self.best.flights) - self._start_s

    @property
    def _likely_stretch(self) -> float:
        """The factor on the duration at which the cost would be least, by `_POWER`."""
        problem = self.fleet.problems[0]
        if problem.required_m is not None or not problem.time_weight:
            return 1.0
        bound_per_time = self.best.cost / (problem.time_weight * self._duration_s) - 1
        return float(np.clip(max(_POWER * bound_per_time, 0) ** (1 / (_POWER + 1)), 0.6, 1.5))

    @property
    def _least_change_s(self) -> float:
        """A small change of the end: a step, or more in a long flight."""
        return max(min(problem.step_s for problem in self.fleet.problems), self._duration_s / 30)

    def _to_go(self, information: Array) -> Array | float:
        """Return a random share of such information to go: the less, the greedier a search."""
        return information_to_go(self.fleet.problems[0], information) * self._random.uniform(0.2, 1)

    def _seed(self) -> int:
        return int(self._random.integers(2**62))

    def _map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run tasks. Each batch counts for half of what is left of its move."""
        before = self._done

        def tell(share: float) -> None:
            self._done = before + share * (self._move_done - before) / 2
            self._tell(self._done)

        return self._workers.map(function, tasks, tell)
