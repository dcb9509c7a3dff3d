"""Where a plan's bound comes from: the share of each source of error, and the bound without it.

The bound is the variance of the best estimator, which is a sum over independent sources. A source's
term is the derivative of that variance by the logarithm of its own variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.information import Observer, pcrlb
from bolo_ros.model.pose_errors import KINDS, PoseError
from bolo_ros.model.vessel_motion import ConstantVelocity, Prior
from bolo_ros.scenario.scenario import Scenario

CAMERA_NOISE = "cameras.sigma_mrad"
_NUDGE = 0.01
#: A source is scaled by this, and not by 0, to leave it out.
_NEGLIGIBLE = 1e-3
#: The fields of a cue that hold an error, and the power of sigma that each is.
_CUE_FIELDS = {"sigma_m": 1, "velocity_sigma_mps": 1, "process_noise_m2ps": 2}


class _World(NamedTuple):
    priors: Sequence[Prior]
    observers: Sequence[Observer]
    unit_m: float = 1.0
    """The factor on its bound."""


class ErrorBudget(NamedTuple):
    """One vessel's. Sources are named by their scenario keys, and the largest comes first."""

    bound_m: float
    """In the map, or relative to the USV, as the objective is."""
    shares: dict[str, float]
    """Of the bound's square. They sum to 1."""
    halved_m: dict[str, float]
    """The bound on the same flights, were that source half as large."""
    without_m: dict[str, float]
    """The same, were it absent."""
    with_another_uav_m: float
    """The bound if one more UAV repeated the most useful flight."""


def error_budgets(
    scenario: Scenario, observers: Sequence[Observer], end_s: float
) -> dict[str, ErrorBudget]:
    """Return the budget of each target, and of the USV unless the objective is relative to it."""
    priors = [p._replace(velocity_sigma_mps=ConstantVelocity().sigma(p)) for p in scenario.priors]
    relative, world = scenario.mission.objective == "relative", _World(priors, observers)

    def bound_m(world: _World) -> Array:
        bound = pcrlb(world.priors, world.observers, end_s)
        return world.unit_m * (bound.relative_m[0, :-1] if relative else bound.in_map_m[0])

    sources, whole_m = _sources(world), bound_m(world)
    nudged_m, halved_m, without_m = (
        np.array([bound_m(scaled(factor)) for scaled in sources.values()])
        for factor in (1 + _NUDGE, 0.5, _NEGLIGIBLE)
    )
    terms = np.maximum(nudged_m**2 - whole_m**2, 0.0)
    shares = terms / np.maximum(terms.sum(axis=0), 1e-300)
    repeated_m = np.min(
        [bound_m(_World(priors, [*observers, o])) for o in _busiest(observers)], axis=0
    )
    budgets, keys = {}, list(sources)
    for index, name in enumerate(list(scenario.vessels)[: len(whole_m)]):
        order = np.argsort(-shares[:, index], kind="stable")
        columns = (
            {keys[i]: float(c[i, index]) for i in order} for c in (shares, halved_m, without_m)
        )
        budgets[name] = ErrorBudget(
            float(whole_m[index]),
            next(columns),
            next(columns),
            next(columns),
            float(repeated_m[index]),
        )
    return budgets


def _sources(world: _World) -> dict[str, Callable[[float], _World]]:
    """Return by key the functions that scale one source's sigma, for all UAVs or all vessels."""

    def camera(world: _World, factor: float) -> _World:
        observers = [each._replace(sigma_rad=factor * each.sigma_rad) for each in world.observers]
        return world._replace(observers=observers)

    def pose(kind: type[PoseError], world: _World, factor: float) -> _World:
        def scaled(error: PoseError) -> PoseError:
            return replace(error, sigma=factor * error.sigma) if type(error) is kind else error

        observers = [o._replace(errors=tuple(map(scaled, o.errors))) for o in world.observers]
        return world._replace(observers=observers)

    def cue(key: str, world: _World, factor: float) -> _World:
        scale = factor ** _CUE_FIELDS[key]
        priors = [each._replace(**{key: scale * getattr(each, key)}) for each in world.priors]
        return world._replace(priors=priors)

    def motion(factor: float) -> _World:
        """Manoeuvres have no stated size, so every other source and the unit are scaled instead."""
        scaled = world._replace(unit_m=factor)
        for scale in scalings.values():
            scaled = scale(scaled, 1 / factor)
        return scaled

    kinds = {type(error) for each in world.observers for error in each.errors}
    keys = [key for key in _CUE_FIELDS if any(getattr(each, key) for each in world.priors)]
    scalings: dict[str, Callable[[_World, float], _World]] = {
        CAMERA_NOISE: camera,
        **{f"navigation.{k.keys[0].name}": partial(pose, k) for k in KINDS if k in kinds},
        **{f"vessels.{key}": partial(cue, key) for key in keys},
    }
    sources = {key: partial(scale, world) for key, scale in scalings.items()}
    manoeuvres = any(each.motion != "straight" for each in world.priors)
    return {**sources, **({"vessels.motion": motion} if manoeuvres else {})}


def _busiest(observers: Sequence[Observer]) -> list[Observer]:
    """Return the few UAVs with the most sightings, which bounds the work in a large fleet."""
    return sorted(observers, key=lambda each: -len(each.sightings.t_s))[:6]
