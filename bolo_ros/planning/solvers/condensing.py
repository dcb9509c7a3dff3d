"""The NLP's quadratic model: CasADi's derivatives of each stage, chained to the unknowns.

The Hessian is the convex part of the Lagrangian's.
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Complex, Indices
from bolo_ros.planning.constraints.field_of_view import EDGES, METRES_PER_RAD, sigmoid
from bolo_ros.planning.controls import Controls
from bolo_ros.planning.criteria import sightings as stage
from bolo_ros.planning.criteria.sightings import Sightings
from bolo_ros.planning.dynamics import RAMP, ramps
from bolo_ros.planning.nlp import Iterate, Nlp, angles_of, chords_of

_MOST_ROWS = 60
_NEAR_AN_EDGE_M = 20.0


class Sensitivities(NamedTuple):
    """The derivatives (nodes, unknowns) of the path."""

    t_s: Array
    position: Complex
    yaw_rad: Array
    angles_rad: Array  # (3, nodes, unknowns)


class Model(NamedTuple):
    """The quadratic model around an iterate, without the price of time."""

    gradient: Array
    hessian: Array
    metric: Array
    """Measures a step by how much it changes the heading and the angles."""
    active: Indices
    """The entries of `margins_of` that are small enough to matter."""
    rows: Array
    """Their gradients."""


def margins_of(iterate: Iterate) -> Array:
    """Return all the constraints in one vector: the path's, comm range, the field of view."""
    return np.concatenate([margins.ravel() for margins in iterate.constraints.values()])


def path_rows(nlp: Nlp) -> int:
    """Return how many of those come before the field of view's."""
    return sum(each.rows for each in nlp.path_constraints.values()) * len(nlp.mesh.sags_m) + 1


def sensitivities(nlp: Nlp, controls: Controls, path: State) -> Sensitivities:
    """Chain the ramps' derivatives. Each ramp turns and moves all that comes after it."""
    problem, nodes_s, end_s = nlp.problem, nlp.mesh.nodes_s, path.t_s[-1]
    last = min(int(np.searchsorted(nodes_s, end_s + 1e-9)), len(nodes_s) - 1)
    share = (end_s - nodes_s[last - 1]) / (nodes_s[last] - nodes_s[last - 1])
    angles = nlp.unknowns.basis.copy()
    angles[:, last:] = ((1 - share) * angles[:, last - 1] + share * angles[:, last])[:, None]
    angles[:, last:, -1] = controls.rates_at(nodes_s[last : last + 1])
    by_time = np.zeros_like(angles[0])
    by_time[last:, -1] = 1.0

    steering = nlp.unknowns.steering
    roll, wind = angles[0, :, steering], complex(*problem.wind_mps)
    slopes = RAMP.jacobian(ramps(problem, path.t_s, path.roll_rad))
    turn = slopes[..., 2]
    move = (slopes[..., 0] + 1j * slopes[..., 1]) * np.exp(1j * path.yaw_rad[:-1, None])
    turned = turn[:, :1] * roll[:-1] + turn[:, 1:2] * roll[1:]
    turned[last - 1, -1] += turn[last - 1, 2]
    yaw, position = np.zeros_like(by_time), np.zeros(by_time.shape, complex)
    yaw[1:, steering] = turned.cumsum(axis=0)
    through_air = np.diff(path.position) - wind * np.diff(path.t_s)
    moved = move[:, :1] * roll[:-1] + move[:, 1:2] * roll[1:]
    moved += 1j * through_air[:, None] * yaw[:-1, steering]
    moved[last - 1, -1] += move[last - 1, 2] + wind
    position[1:, steering] = moved.cumsum(axis=0)
    return Sensitivities(by_time, position, yaw, angles)


def quadratic_model(nlp: Nlp, iterate: Iterate, sightings: Sightings, multipliers: Array) -> Model:
    """Return the model, with the curvature that these multipliers give the constraints."""
    path, mesh, margins = iterate.path, nlp.mesh, margins_of(iterate)
    by, home = sensitivities(nlp, iterate.controls, path), path_rows(nlp) - 1
    reach_m = 1.5 * nlp.problem.airframe.speed_mps * mesh.piece_s
    near = _nearest(margins[:home], reach_m, reach_m)
    edges = _nearest(margins[home + 1 :], _NEAR_AN_EDGE_M, 0.0)
    gradient, hessian, edge_rows, pulls = _of_sightings(nlp, iterate, sightings, by, edges)

    node, slopes = _of_path(nlp, path, near)
    pushes = slopes[..., 1] + 1j * slopes[..., 2]
    rows = (pushes.conj()[..., None] * by.position[node]).real.sum(axis=1)
    rows[:, -1] += (slopes[..., 0] * by.t_s[node, -1]).sum(axis=1)
    active = np.concatenate([near, [home], home + 1 + edges])

    # Forces on the path put it under tension, which resists bending like a string's.
    forces = np.zeros(len(mesh.nodes_s), complex)
    forces[mesh.frame_nodes] = pulls
    np.subtract.at(forces, node, pushes * multipliers[active[: len(node)], None])
    later = forces[::-1].cumsum()[::-1]
    tension = -nlp.problem.airframe.speed_mps * (later * np.exp(-1j * path.yaw_rad)).real
    weights_s = np.gradient(path.t_s)
    steering = nlp.unknowns.steering
    by_yaw, square = by.yaw_rad[:, steering], (steering, steering)
    hessian[square] += (by_yaw.T * (weights_s * np.maximum(tension, 0))) @ by_yaw
    across = (pushes[-1, 1].conj() * by.position[-1]).imag
    range_m = nlp.problem.home.at(path.t_s[-1])[2]
    hessian += multipliers[home] / max(range_m - margins[home], range_m) * np.outer(across, across)

    diagonal = 0.15 * nlp.unknowns.shares
    diagonal[-1] = 0.0025 / mesh.piece_s**2
    metric = np.diag(diagonal)
    metric[square] += (by_yaw.T * (weights_s / (weights_s.sum() + mesh.piece_s))) @ by_yaw
    return Model(gradient, hessian, metric, active, np.concatenate([rows, edge_rows]))


def worth_of(nlp: Nlp, iterate: Iterate, sightings: Sightings) -> Array:
    """Return by how much each sighting lowers the cost, to first order."""
    bound = nlp.cost.bound
    prices = nlp.cost.prices(bound.averaging @ iterate.traces.values_m2)[0] @ bound.averaging
    return _worth(sightings, iterate, iterate.traces.slopes()[0], prices)


def _worth(sightings: Sightings, iterate: Iterate, by_jacobian: Array, prices: Array) -> Array:
    bound = sightings.bound
    own = prices.reshape(bound.groups, -1)[sightings.point * bound.groups // len(bound.track)]
    return -(np.einsum("sbac,sac->sb", by_jacobian, iterate.whitened) * own).sum(axis=1) / 2


def _nearest(margins: Array, reach_m: float, favour_m: float) -> Indices:
    """Return the margins within reach. Of many, local minima count as nearer by `favour_m`."""
    index = np.flatnonzero(margins < reach_m)
    if len(index) <= _MOST_ROWS:
        return index
    own = margins[index]
    dips = (own <= margins[index - 1]) & (own <= margins[(index + 1) % len(margins)])
    rank = own - favour_m * dips
    count = np.clip((rank < 0.1 * reach_m).sum(), _MOST_ROWS, 3 * _MOST_ROWS)
    return np.sort(index[np.argsort(rank, kind="stable")[:count]])


def _of_path(nlp: Nlp, path: State, near: Indices) -> tuple[Indices, Array]:
    """Return the two nodes of these constraints and of comm range, and the slopes by t, x and y."""
    row, chord = np.divmod(near, len(path.t_s) - 1)
    slopes, chords = np.zeros((len(near) + 1, 6)), np.array(chords_of(path))
    for constraint in nlp.path_constraints.values():
        own = np.flatnonzero((row >= 0) & (row < constraint.rows))
        if len(own):
            slopes[own] = constraint.gradients(chords, row[own], chord[own])
        row = row - constraint.rows
    slopes[-1, 3:] = nlp.comm_range.gradient(*chords[3:, -1])
    return np.append(chord, len(path.t_s) - 2)[:, None] + np.arange(2), slopes.reshape(-1, 2, 3)


def _of_frames(nlp: Nlp, by: Sensitivities, variables: list[int]) -> Array:
    """Return the derivatives (frames, variables, unknowns) of the sightings' inputs."""
    nodes, nodes_s, basis = nlp.mesh.frame_nodes, nlp.mesh.nodes_s, nlp.unknowns.basis
    states = [by.position.real, by.position.imag, by.yaw_rad, *by.angles_rad]
    result = np.zeros((len(nodes), len(variables), basis.shape[-1]))
    for column, variable in enumerate(variables):
        if variable == stage.END:
            result[:, column, -1] = 1.0
        elif variable >= stage.ROLL_RATE:
            own, spans_s = basis[variable - stage.ROLL_RATE], nodes_s[nodes] - nodes_s[nodes - 1]
            result[:, column] = (own[nodes] - own[nodes - 1]) / spans_s[:, None]
        else:
            result[:, column] = states[variable][nodes]
    return result


def _of_sightings(
    nlp: Nlp, iterate: Iterate, sightings: Sightings, by: Sensitivities, edges: Indices
) -> tuple[Array, Array, Array, Complex]:
    """Return the gradient, the Hessian, these edges' rows, and the gradient by frame position."""
    bound, size, frames = nlp.cost.bound, len(iterate.z), len(nlp.mesh.frames_s)
    count, traces_m2 = len(sightings.frame), iterate.traces.values_m2
    if not count:
        return (
            np.zeros(size),
            np.zeros((size, size)),
            np.zeros((0, size)),
            np.zeros(frames, complex),
        )
    by_frame = _of_frames(nlp, by, sightings.stage.variables)
    flat, slopes = by_frame.reshape(-1, size), sightings.stage.jacobian(iterate.inputs)
    by_jacobian, by_time = iterate.traces.slopes()
    by_input = by_jacobian.reshape(count, by_jacobian.shape[1], -1) @ slopes[..., EDGES:].transpose(
        0, 2, 1
    )
    table = np.zeros((len(bound.track), by_input.shape[1], *by_frame.shape[:2]))
    table[sightings.point, :, sightings.frame] = by_input
    table = (
        table.reshape(bound.groups, -1, *table.shape[1:]).sum(axis=1).reshape(len(traces_m2), -1)
    )
    by_block = table @ flat
    by_block[:, -1] += by_time * (iterate.z[-1] >= nlp.problem.free_until_s)
    slope, curvature = (
        each / iterate.cost for each in nlp.cost.prices(bound.averaging @ traces_m2)
    )
    prices, by_track = slope @ bound.averaging, bound.averaging @ by_block
    gradient = prices @ by_block
    # A trace is the reciprocal of information, whose curvature is 2 slope^2 / trace.
    hessian = (by_block.T * (2 * prices / traces_m2)) @ by_block + (
        by_track.T * curvature
    ) @ by_track

    by_angle, centring = angles_of(slopes[..., :EDGES]), nlp.centring_weights(sightings)
    if sightings.blur_rad:
        worth = np.maximum(_worth(sightings, iterate, by_jacobian, prices), 0.0)
        inside = sigmoid(iterate.edges_rad, sightings.blur_rad)
        spread = inside * (1 - inside) * (worth[:, None] / sightings.blur_rad**2)
        hessian += _bending(sightings, by_frame, by_angle, spread[:, ::2] + spread[:, 1::2])
        early = sigmoid(iterate.z[-1] - sightings.times_s, sightings.blur_s)
        hessian[-1, -1] += worth @ (early * (1 - early) / sightings.blur_s**2)
    elif centring.any():
        pull = by_angle @ (2 * centring * angles_of(iterate.edges_rad))[..., None]
        gradient += np.einsum("sv,svz->z", pull[..., 0], by_frame[sightings.frame])
        hessian += _bending(sightings, by_frame, by_angle, np.tile(2 * centring, (count, 1)))

    sighting, edge = np.divmod(edges, EDGES)
    inward = METRES_PER_RAD * slopes[sighting, :, edge]
    rows = (inward[:, None] @ by_frame[sightings.frame[sighting]])[:, 0]
    pulls = (prices @ table).reshape(frames, -1)
    return gradient, hessian, rows, pulls[:, 0] + 1j * pulls[:, 1]


def _bending(sightings: Sightings, by_frame: Array, by_angle: Array, curvatures: Array) -> Array:
    """Return the Hessian that curvatures (sightings, 2) in azimuth and elevation make."""
    frame, first = np.unique(sightings.frame, return_index=True)
    blocks = np.add.reduceat((by_angle * curvatures[:, None]) @ by_angle.transpose(0, 2, 1), first)
    own, size = by_frame[frame], by_frame.shape[-1]
    return own.reshape(-1, size).T @ (blocks @ own).reshape(-1, size)
