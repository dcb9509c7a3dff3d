"""The NLP's derivatives: CasADi's of each stage, chained to the unknowns (condensing).

The Hessian is the convex part of the Lagrangian's, as in the Gauss-Newton method.
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices
from bolo_ros.planning.constraints.field_of_view import EDGES, METRES_PER_RAD, sigmoid
from bolo_ros.planning.criteria import sightings as stage
from bolo_ros.planning.nlp import Iterate, Nlp

#: The metric's weights on a change of an angle, and on one of an end by a piece of the mesh,
#: beside 1 for a change of the heading.
_ANGLE_WEIGHT, _END_WEIGHT = 0.15, 0.0025


class Derivatives(NamedTuple):
    """The quadratic model around an iterate."""

    gradient: Array
    """Of the objective."""
    jacobian: Array
    """Of the margins that were asked for."""
    hessian: Array
    metric: Array
    """Measures a step by how much it changes the heading and the angles."""


def derivatives(nlp: Nlp, iterate: Iterate, rows: Indices, multipliers: Array) -> Derivatives:
    """Return the model for some of the margins, in ascending order, given their multipliers."""
    return _Chain(nlp, iterate, rows, multipliers).result


class _Chain:
    """Adds each UAV's terms to the model."""

    def __init__(self, nlp: Nlp, iterate: Iterate, rows: Indices, multipliers: Array) -> None:
        self.nlp, self.iterate, self.multipliers = nlp, iterate, multipliers
        size, t_f, bound = len(iterate.z), float(iterate.z[-1]), nlp.cost.bound
        self.result = Derivatives(
            np.zeros(size), np.zeros((len(rows), size)), *np.zeros((2, size, size))
        )
        gradient, _, hessian, metric = self.result
        self.gains, blocks_m2 = bound.gains(iterate.information, t_f)
        slope, curvature = nlp.cost.prices(bound.averaging @ blocks_m2)
        self.prices = slope @ bound.averaging / iterate.cost
        self.by_block = by_block = np.zeros((len(blocks_m2), size))
        self.by_roll = [
            uav.sensitivities(part.path) for uav, part in zip(nlp.uavs, iterate.uavs, strict=True)
        ]

        first = 0
        for index, part in enumerate(iterate.uavs):
            wanted = {}  # by limit, the lines of the Jacobian, and which of its margins they are
            for name, margins in part.margins.items():
                lines = slice(*rows.searchsorted([first, first + margins.size]))
                wanted[name], first = (lines, rows[lines] - first), first + margins.size
            forces = np.zeros((2, part.path.poses.shape[1]))
            if len(nlp.sightings[index].frame):
                self._add_sightings(index, wanted.get("field_of_view"), forces)
            self._add_limits(index, wanted, forces)
            self._add_tension(index, forces)

        own = iterate.information - nlp.cost.others
        by_block[:, -1] = bound.growth(own, nlp.cost.others, t_f, blocks_m2)
        gradient += self.prices @ by_block
        gradient[-1] += nlp.cost.problem.time_weight / iterate.cost
        # A trace is the reciprocal of information, whose curvature is 2 slope^2 / trace.
        hessian += (by_block.T * (2 * self.prices / blocks_m2)) @ by_block
        if curvature.any():
            by_track = bound.averaging @ by_block
            hessian += (by_track.T * (curvature / iterate.cost)) @ by_track
        hessian[-1, -1] += 0.01 * metric[-2, -2]  # t_f needs some curvature of its own

    def _add_sightings(
        self, index: int, wanted: tuple[slice, Indices] | None, forces: Array
    ) -> None:
        """Add the slopes of the blocks' traces and of the frames' edges."""
        uav, sightings, place = (
            self.nlp.uavs[index],
            self.nlp.sightings[index],
            self.nlp.places[index],
        )
        _, views, contribution, *_ = self.iterate.uavs[index]
        gradient, jacobian, hessian, _ = self.result
        by_frame = sightings.by_unknowns.copy()  # (frames, variables, unknowns)
        by_frame[:, :3, uav.unknowns.roll] = self.by_roll[index][:, uav.mesh.frame_nodes].swapaxes(
            0, 1
        )
        slopes = sightings.stage.jacobian(views.inputs)  # (sightings, variables, outputs)
        by_jacobian = contribution.slopes(self.gains)  # (sightings, blocks of its group, entries)

        groups, blocks = uav.bound.groups, by_jacobian.shape[1]
        table = np.zeros((len(uav.bound.track), blocks, *by_frame.shape[:2]))
        table[sightings.point, :, sightings.frame] = by_jacobian @ slopes[..., EDGES:].swapaxes(
            1, 2
        )
        table = table.reshape(groups, -1, *table.shape[1:]).sum(axis=1).reshape(groups * blocks, -1)
        self.by_block[:, place] = table @ by_frame.reshape(table.shape[1], -1)
        forces[:, uav.mesh.frame_nodes] = (self.prices @ table).reshape(len(by_frame), -1)[:, :2].T

        # Opposite edges have opposite slopes, so one of each pair stands for both.
        by_edge, curvatures = (
            slopes[..., :EDGES:2],
            np.tile(2 * sightings.centring, (len(slopes), 1)),
        )
        if wanted:
            lines, (sighting, edge) = wanted[0], np.divmod(wanted[1], EDGES)
            inward = METRES_PER_RAD * slopes[sighting, :, edge]
            jacobian[lines, place] = (inward[:, None] @ by_frame[sightings.frame[sighting]])[:, 0]
            if not sightings.centring.any():
                return
            pulls = by_edge @ (curvatures * stage.off_centre_rad(views.edges_rad))[..., None]
            gradient[place] += np.einsum("sv,svz->z", pulls[..., 0], by_frame[sightings.frame])
        else:  # a sigmoid bends the cost in proportion to what its sighting is worth
            prices = self.prices.reshape(groups, -1)[
                sightings.point * groups // len(uav.bound.track)
            ]
            gained = (by_jacobian @ views.whitened.reshape(len(slopes), -1, 1))[..., 0]
            worth = np.maximum(-(gained * prices).sum(axis=1) / 2, 0.0)
            inside = sigmoid(views.edges_rad, sightings.blur_rad)
            spread = inside * (1 - inside) * (worth[:, None] / sightings.blur_rad**2)
            curvatures = np.add.reduceat(spread, range(0, EDGES, 2), axis=1)
            early = sigmoid(views.inputs[:, stage.END] - sightings.times_s, sightings.blur_s)
            end = place.stop - 1
            hessian[end, end] += worth @ (early * (1 - early) / sightings.blur_s**2)
        bent = (by_edge * curvatures[:, None]) @ by_edge.swapaxes(1, 2)
        own = by_frame[sightings.frame[sightings.firsts]]
        bent = np.add.reduceat(bent, sightings.firsts) @ own
        hessian[place, place] += own.reshape(-1, own.shape[-1]).T @ bent.reshape(-1, own.shape[-1])

    def _add_limits(
        self, index: int, wanted: dict[str, tuple[slice, Indices]], forces: Array
    ) -> None:
        """Add the slopes of the margins on the end and on the chords."""
        uav, part, place = self.nlp.uavs[index], self.iterate.uavs[index], self.nlp.places[index]
        path, by_roll, (_, jacobian, hessian, _) = part.path, self.by_roll[index], self.result
        roll, end = slice(place.start, place.start + by_roll.shape[-1]), place.stop - 1
        jacobian[wanted["end"][0], [end, -1]] = np.multiply([-1, 1], uav.problem.airframe.speed_mps)

        # The end is a point of the last chord.
        ends, shares = slice(path.last, path.last + 2), np.array([1 - path.share, path.share])
        start, cut = path.chords[:, path.last].reshape(2, 3)
        by_end = (cut - start) / (cut[0] - start[0])
        end_by_roll = shares @ by_roll[:2, ends]
        lines, slopes = wanted["comm_range"][0], uav.comm_range.gradient(*cut)
        jacobian[lines, roll], jacobian[lines, end] = slopes[1:] @ end_by_roll, slopes @ by_end
        multiplier = self.multipliers[lines].sum()
        forces[:, ends] -= multiplier * np.outer(slopes[1:], shares)
        across = slopes[1] * end_by_roll[1] - slopes[2] * end_by_roll[0]
        range_m = float(uav.problem.home.at(cut[0])[2])
        distance_m = max(range_m - part.margins["comm_range"][0], range_m, 1e-3)
        hessian[roll, roll] += multiplier / distance_m * np.outer(across, across)

        for name, constraint in part.constraints.items():
            lines, (row, chord) = wanted[name][0], np.divmod(wanted[name][1], len(path.chords.T))
            if not len(row):
                continue
            slopes = constraint.gradients(path.chords, row, chord).reshape(-1, 2, 3)
            node, is_last = chord[:, None] + np.arange(2), chord == path.last
            moves = by_roll[:2, node]
            moves[:, is_last, 1] = end_by_roll[:, None]
            jacobian[lines, roll] = np.einsum("rna,arnz->rz", slopes[..., 1:], moves)
            jacobian[lines, end] = is_last * (slopes[:, 1] @ by_end)
            np.subtract.at(forces.T, node, slopes[..., 1:] * self.multipliers[lines, None, None])
            if name == "mutual_separation":
                others = np.flatnonzero(self.nlp.apart_m[index, :index])[row]
                times_s = path.chords[::3, chord].T
                self._add_partners(jacobian[lines], others, times_s, slopes[..., 1:])

    def _add_partners(
        self, jacobian: Array, others: Indices, times_s: Array, slopes: Array
    ) -> None:
        """A pair's separation changes by as much if the other UAV moves the other way."""
        for other in np.unique(others):
            own, by_roll = others == other, self.by_roll[other][:2]
            nodes_s, first = self.nlp.uavs[other].mesh.nodes_s, self.nlp.places[other].start
            at = np.interp(times_s[own], nodes_s, range(len(nodes_s)))
            node = np.minimum(at.astype(int), len(nodes_s) - 2)
            share = (at - node)[..., None]
            moves = (1 - share) * by_roll[:, node] + share * by_roll[:, node + 1]
            columns = slice(first, first + by_roll.shape[-1])
            jacobian[own, columns] = -np.einsum("rna,arnz->rz", slopes[own], moves)

    def _add_tension(self, index: int, forces: Array) -> None:
        """Forces on a path put it under tension, which resists bending as a string's does."""
        uav, path, place = (
            self.nlp.uavs[index],
            self.iterate.uavs[index].path,
            self.nlp.places[index],
        )
        by_yaw, (*_, hessian, metric) = self.by_roll[index][2], self.result
        by_yaw, roll = (
            (by_yaw[:-1] + by_yaw[1:]) / 2,
            slice(place.start, place.start + by_yaw.shape[1]),
        )
        later = forces[:, :0:-1].cumsum(axis=1)[:, ::-1]
        tension = np.maximum(-path.moves[0] * (later * path.moves[1:]).sum(axis=0), 0.0)
        hessian[roll, roll] += (by_yaw.T * tension) @ by_yaw

        duration_s = path.z[-1] - path.chords[0, 0] + uav.mesh.piece_s
        spans_s = np.where(
            np.arange(len(by_yaw)) <= path.last, path.chords[3] - path.chords[0], 0.0
        )
        weights = _ANGLE_WEIGHT * uav.unknowns.spans_s / duration_s
        metric[place, place] = np.diag(np.append(weights, _END_WEIGHT / uav.mesh.piece_s**2))
        metric[roll, roll] += (by_yaw.T * (spans_s / duration_s)) @ by_yaw
