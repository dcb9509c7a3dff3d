"""The fleet's search: global for routes and who flies which, then local, one UAV at a time.

All effort is counted in searches and iterations, and every task is a pure function with its own
seed, so the result depends neither on the clock nor on the number of workers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import Workers
from bolo_ros.planning.budget import Budget
from bolo_ros.planning.fleet import Fleet, Lineup, end_of
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.lineup import choose
from bolo_ros.planning.polish import FROM_AFAR, FROM_NEAR, Flight, Schedule, polish
from bolo_ros.planning.route import step_s
from bolo_ros.planning.search import Beam, Sketch, search
from bolo_ros.planning.solo import alike, any_flight, best_flight, hoped_gain
from bolo_ros.scenario.planner_settings import PlannerSettings

#: Polishing adds about this factor to a sketch's information.
_PROMISE = 1.25
#: The first search is narrow, so that there is soon a valid plan.
_FIRST_WIDTH = 300


class Optimizer:
    """Holds the best valid flights so far, and improves them."""

    def __init__(
        self,
        fleet: Fleet,
        settings: PlannerSettings,
        workers: Workers,
        tell: Callable[[float], None],
    ) -> None:
        """`tell` is often given the fraction done, and may raise to end the search."""
        self.fleet, self.workers, self._tell = fleet, workers, tell
        self.best: list[Flight] = []
        self.cost = math.inf
        """The best flights since the last restart, and their cost."""
        self.winner: list[Flight] = []
        self.least_cost = math.inf
        """The best flights of all, and their cost."""
        self.stuck: Leg | None = None
        """The leg for which no flight was found, if there is no plan."""
        self._budget = Budget.of(settings.effort, fleet.legs)
        self._random = np.random.default_rng(settings.seed)
        self._uavs = range(len(fleet.legs))
        self._sketches: list[list[Sketch]] = [[] for _ in self._uavs]
        self._flights: list[list[Flight]] = [[] for _ in self._uavs]
        self._done, self._stage_share = 0.0, 0.0

    def run(self) -> None:
        """Search for as long as the effort says."""
        budget = self._budget
        width, copies = budget.width, budget.copies
        attempt: list[Callable[[], None]] = [
            self._restart,
            partial(self._explore, _FIRST_WIDTH, copies, copies),
        ]
        attempt += budget.rounds * [
            partial(self._explore, width, copies, budget.lineups),
            partial(self._respond, width, copies),
        ]
        attempt += [partial(self._shake, tries) for tries in budget.shakes]
        stages = budget.restarts * [*attempt, self._finish]
        self._stage_share = 1 / len(stages)
        for index, stage in enumerate(stages):
            stage()
            if index >= 2 and not self.winner:  # neither a narrow nor a wide search got home
                return
            self._done = (index + 1) / len(stages)
            self._tell(self._done)

    def _restart(self) -> None:
        self.best, self.cost = [], math.inf
        self._sketches = [[] for _ in self._uavs]
        self._flights = [[] for _ in self._uavs]

    def _map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run tasks. A stage has at most two such batches, so each counts for half of it."""
        before = self._done

        def tell(share: float) -> None:
            self._done = before + share * self._stage_share / 2
            self._tell(self._done)

        return self.workers.map(function, tasks, tell)

    def _seed(self) -> tuple[int]:
        return (int(self._random.integers(2**62)),)

    def _offer(self, lineup: Sequence[Flight]) -> bool:
        """Take valid flights as the best if they cost less."""
        cost = self.fleet.cost(lineup)
        if better := cost < self.cost * (1 - 1e-6):
            self.best, self.cost = list(lineup), cost
        if cost < self.least_cost:
            self.winner, self.least_cost = list(lineup), cost
        return better

    def _explore(self, width: int, copies: int, lineups: int) -> None:
        """Sketch routes of every duration, and polish the most promising lineups of them."""
        uavs = [uav for uav in self._uavs for _ in range(copies)]
        tasks = [self._free_search(uav, width) for uav in uavs]
        for uav in filter(self._may_hold_up_the_fleet, self._uavs):
            leg, beam = self._free_search(uav, width)
            uavs.append(uav)
            tasks.append((leg, replace(beam, hurries=True)))
        for uav, (leg, _), found in zip(uavs, tasks, self._map(search, tasks), strict=True):
            prior = self.fleet.objective.prior
            scale = _PROMISE * (leg.camera.sigma_rad / self.fleet.legs[uav].camera.sigma_rad) ** 2
            self._sketches[uav] += [
                Sketch(s.route, prior + scale * (s.known - prior)) for s in found
            ]
        for uav in self._uavs:
            if not self._sketches[uav] and not self._flights[uav]:
                if not (flight := any_flight(self.fleet.legs[uav], None, self._seed())):
                    self.stuck = self.fleet.legs[uav]
                    return
                self._flights[uav].append(flight)
        drafts = [self._draft() for _ in range(lineups)]
        places = [(uav, d) for d in drafts for uav in self._uavs if isinstance(d[uav], Sketch)]
        polished = self._map(polish, [(self.fleet.leg_among(u, d), d[u].route) for u, d in places])
        for (uav, draft), flight in zip(places, polished, strict=True):
            if flight:
                draft[uav] = flight
                self._flights[uav].append(flight)
        if all(self._flights):
            drafts.append(self._choose(self._flights))
        for draft in sorted(drafts, key=self.fleet.cost):
            sound = all(isinstance(route, Flight) for route in draft)
            if not self.best or (sound and self.fleet.cost(draft) < self.cost):
                self._settle(draft)

    def _may_hold_up_the_fleet(self, uav: int) -> bool:
        """Tell whether a UAV starts so far out that its quickest way home is worth a search."""
        leg = self.fleet.legs[uav]
        beyond_m = math.dist(leg.start[1:3], leg.home_m) - leg.home_range_m
        return len(self._uavs) > 1 and beyond_m > 4 * leg.airframe.turn_radius_m

    def _free_search(self, uav: int, width: int) -> tuple[Leg, Beam]:
        """Return a search in which a UAV stands for the whole fleet, with a random emphasis."""
        leg, count = self.fleet.legs[uav], len(self._uavs)
        camera = leg.camera.model_copy(update={"sigma_mrad": leg.camera.sigma_mrad / count**0.5})
        leg = replace(leg, camera=camera)
        if not self.best:
            return leg, Beam(width, self._seed(), hoped_gain(leg))
        end, step = end_of(self.best), step_s(leg)
        if leg.time_weight > 0:
            # The bound falls roughly as 1 / time, so time is half of the least cost or more.
            end = max(end, self.cost / leg.time_weight / 2)
        latest = min(leg.end_by_s, end * self._random.uniform(1.1, 1.6) + 3 * step)
        if count > 1:
            odds = self._random.lognormal(0, 1, len(leg.aims))
            aims = (replace(a, weight=a.weight * o) for a, o in zip(leg.aims, odds, strict=True))
            leg = replace(leg, aims=tuple(aims))
        hoped = self._hope(sum(flight.known for flight in self.best))
        return replace(leg, end_by_s=latest), Beam(width, self._seed(), hoped, latest)

    def _hope(self, known: Any) -> Any:
        """Return information of about the same size as this, but with no direction."""
        size = (known[0] + known[2]) / 2 * self._random.uniform(0.2, 1.0)
        if spread := self._budget.emphasis:
            owner = self.fleet.objective.owner
            size = size * self._random.lognormal(0, spread, owner[-1] + 1)[owner]
        return np.outer([1.0, 0.0, 1.0], size)

    def _choose(self, pools: Sequence[Sequence[Any]]) -> list[Any]:
        known = [np.stack([route.known for route in pool], axis=1) for pool in pools]
        ends = [np.array([route.end_s for route in pool]) for pool in pools]
        choices = choose(self.fleet.objective, known, ends, self._random)
        return [pool[choice] for pool, choice in zip(pools, choices, strict=True)]

    def _draft(self) -> list[Flight | Sketch]:
        """Return the best lineup of untried sketches, and strike out those and their like."""
        draft = self._choose([s or f for s, f in zip(self._sketches, self._flights, strict=True)])
        for uav, chosen in enumerate(draft):
            step = step_s(self.fleet.legs[uav])
            rest = [s for s in self._sketches[uav] if not alike(s.route, chosen.route, step)]
            self._sketches[uav] = rest if rest or self._flights[uav] else self._sketches[uav]
        return draft

    def _settle(self, draft: Lineup) -> None:
        """Make a lineup valid: each UAV in turn gives way to those before it, and offer it."""
        fleet, lineup = self.fleet, list(draft)
        claimed: list[Trajectory | None] = [fleet.take_off(uav) for uav in self._uavs]
        flights = []
        for uav in self._uavs:
            route = lineup[uav]
            flight = route if isinstance(route, Flight) else None
            if not flight or not fleet.is_clear(uav, flight.trajectory, claimed):
                leg = replace(fleet.leg_among(uav, lineup), traffic=fleet.traffic(uav, claimed))
                flight = any_flight(leg, route.route, self._seed())
                if not flight:
                    settled = [*claimed[:uav], *[None] * (len(claimed) - uav)]
                    leg = replace(leg, traffic=fleet.traffic(uav, settled))
                    flight = any_flight(leg, route.route, self._seed())
                if not flight:
                    self.stuck = leg
                    return
                self._tell(self._done)
                self._flights[uav].append(flight)
            lineup[uav], claimed[uav] = flight, flight.trajectory
            flights.append(flight)
            if fleet.cost(lineup) > self.cost:
                return
        self._offer(flights)

    def _in_traffic(self, uav: int, free_until_s: float | None = None) -> Leg:
        traffic = self.fleet.traffic(uav, [flight.trajectory for flight in self.best])
        return replace(self.fleet.leg_among(uav, self.best, free_until_s), traffic=traffic)

    def _swap_in(self, lineup: list[Flight], uav: int, flight: Flight | None) -> list[Flight]:
        """Return the lineup with this flight, or as it was if that would break separation."""
        others = [other.trajectory for other in lineup]
        if flight and self.fleet.is_clear(uav, flight.trajectory, others):
            return [*lineup[:uav], flight, *lineup[uav + 1 :]]
        return lineup

    def _respond(self, width: int, copies: int) -> None:
        """Let each UAV search for its best answer to the others, often from part way along."""
        uavs = [uav for uav in self._uavs for _ in range(copies * bool(self.best))]
        tasks = []
        for uav in uavs:
            leg, own = self._in_traffic(uav), self.best[uav]
            step, end = step_s(leg), end_of(self.best)
            leg = replace(leg, end_by_s=min(leg.end_by_s, end + step * (4 if copies > 1 else 1)))
            kept_s = step * round(self._random.uniform(-0.3, 0.6) * own.end_s / step)
            lead = own.route.until(kept_s) if kept_s > 0 else None
            beam = Beam(width, self._seed(), self._hope(own.known), end, lead)
            tasks.append((leg, beam, 1 if leg.camera.gimbal else copies))
        for uav, flight in zip(uavs, self._map(best_flight, tasks), strict=True):
            self._offer(self._swap_in(self.best, uav, flight))
            if flight:
                self._flights[uav].append(flight)

    def _shake(self, tries: int) -> None:
        """Polish every flight afresh for other common ends, which also moves its frames."""
        step = min(step_s(leg) for leg in self.fleet.legs)
        sizes = self._random.uniform(0.3, 1.5, tries) * (1 + np.arange(tries) // 2)
        self._refine((step * sizes * (-1) ** np.arange(tries)).tolist(), FROM_AFAR)

    def _finish(self) -> None:
        """Polish with a sharp edge. For a required accuracy, close in on the earliest end too."""
        self._refine([0.0], FROM_NEAR)
        if any(aim.required_m2 for aim in self.fleet.legs[0].aims):
            step = shift = min(step_s(leg) for leg in self.fleet.legs)
            while shift > 0.1 * step:
                before = self.cost
                self._refine([-shift, shift], FROM_NEAR)
                shift *= 1.5 if self.cost < before - shift / 2 else 0.4

    def _refine(self, shifts_s: list[float], schedule: Schedule) -> None:
        if not (start := self.best):
            return
        end, latest = end_of(start), self.fleet.legs[0].end_by_s
        scales = [min(max(1 + shift / end, 0.5), latest / end) for shift in shifts_s]
        tasks = [
            (self._in_traffic(uav, scale * end), own.route.stretched(scale * own.end_s), schedule)
            for scale in scales
            for uav, own in enumerate(start)
        ]
        results = iter(self._map(polish, tasks))
        for _ in scales:
            lineup, flights = start, [next(results) for _ in self._uavs]
            for uav, flight in enumerate(flights):
                lineup = self._swap_in(lineup, uav, flight)
            self._offer(lineup)
            for uav, flight in enumerate(flights):
                self._offer(self._swap_in(self.best, uav, flight))
                if flight:
                    self._flights[uav].append(flight)
        self._harvest()

    def _harvest(self) -> None:
        """Offer the best combination of all the flights polished so far."""
        if (
            len(self._uavs) > 1
            and self.fleet.cost(draft := self._choose(self._flights)) < self.cost
        ):
            self._settle(draft)
