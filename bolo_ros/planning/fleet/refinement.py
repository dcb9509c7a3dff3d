"""Refining a whole fleet's flights: as one NLP, as the paper does, or one UAV after another."""

from dataclasses import replace

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.fleet.coupling import Assignment, Fleet, end_of
from bolo_ros.planning.mesh import mesh_for
from bolo_ros.planning.solvers.refine import Schedule, ValidFlight, refine, refine_jointly

#: A quadratic program's work is cubic in its size. Beyond about this many unknowns a joint solve
#: takes several times as long as the UAVs' own.
MOST_JOINT_UNKNOWNS = 320


def refine_fleet(
    fleet: Fleet, flights: Assignment, schedule: Schedule, stretch: float = 1.0
) -> list[ValidFlight | None]:
    """Refine the flights, first made `stretch` times as long.

    Only a joint solve can trade the common end against every UAV's information at once. In a large
    fleet each UAV counts on the latest flights of the others, and gives way to those before it
    (block Gauss-Seidel).
    """
    guesses = [flight.trajectory.stretched(stretch) for flight in flights]
    if len(guesses) > 1 and _is_small(fleet, guesses, schedule):
        return refine_jointly(fleet.problems, guesses, fleet.apart_m, schedule)
    start_s, latest, found = fleet.problems[0].start.t_s, list(flights), []
    end_s = start_s + stretch * (end_of(flights) - start_s)
    claimed: list[Trajectory | None] = [fleet.take_off(uav) for uav in range(len(flights))]
    for uav, guess in enumerate(guesses):
        problem = replace(fleet.among(uav, latest, end_s), traffic=fleet.traffic(uav, claimed))
        found.append(better := refine(problem, guess, schedule))
        if better:
            latest[uav], claimed[uav], end_s = better, better.trajectory, max(end_s, better.end_s)
    return found


def _is_small(fleet: Fleet, guesses: list[Trajectory], schedule: Schedule) -> bool:
    unknowns = 0
    for problem, guess in zip(fleet.problems, guesses, strict=True):
        mesh = mesh_for(problem, guess, schedule.pieces, schedule.half_steps)
        unknowns += len(mesh.knots_s) * (3 if problem.camera.gimbal else 1)
    return unknowns <= MOST_JOINT_UNKNOWNS
