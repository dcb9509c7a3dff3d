"""The NLP's derivatives: CasADi's of each stage, chained to the unknowns (condensing).

The Hessian is a convex part of the Lagrangian's, as in the Gauss-Newton method.
"""

import numpy as np

from bolo_ros.model.arrays import Array, Indices
from bolo_ros.planning.constraints.field_of_view import EDGES, METRES_PER_RAD, sigmoid
from bolo_ros.planning.criteria.sightings import END, off_centre_rad
from bolo_ros.planning.nlp import Iterate, Nlp

#: The metric's weights on a change of an angle, and on one of an end by a piece of the mesh,
#: beside 1 for a change of the heading.
_ANGLE_WEIGHT, _END_WEIGHT = 0.15, 0.0025

#: By limit, some lines of the Jacobian, and which of that limit's margins they are for.
_Wanted = dict[str, tuple[slice, Indices]]


class Derivatives:
    """The quadratic model around an iterate, for the margins at some ascending indices."""

    def __init__(self, nlp: Nlp, iterate: Iterate, rows: Indices) -> None:
        self._nlp, self._iterate = nlp, iterate
        size, t_f, bound = len(iterate.z), float(iterate.z[-1]), nlp.cost.bound
        self.gradient, self.hessian = np.zeros(size), np.zeros((size, size))
        """Of the objective."""
        self.jacobian = np.zeros((len(rows), size))
        """Of those margins."""
        self.metric = np.zeros((size, size))
        """Measures a step by how much it changes the headings and the angles."""

        self._gains, blocks_m2 = bound.gains(iterate.information, t_f)
        slope, curvature = nlp.cost.prices(bound.averaging @ blocks_m2)
        self._prices = slope @ bound.averaging / iterate.cost
        self._by_block = by_block = np.zeros((len(blocks_m2), size))
        self._by_roll, first = list[Array](), 0
        for index, (uav, part) in enumerate(zip(nlp.uavs, iterate.uavs, strict=True)):
            self._by_roll.append(uav.sensitivities(part.path))
            wanted: _Wanted = {}
            for name, margins in part.margins.items():
                lines = slice(*rows.searchsorted([first, first + margins.size]))
                wanted[name], first = (lines, rows[lines] - first), first + margins.size
            if len(nlp.sightings[index].frame):
                self._add_sightings(index, wanted)
            self._add_limits(index, wanted)
            self._add_metric(index)

        own = iterate.information - nlp.cost.others
        by_block[:, -1] = bound.growth(own, nlp.cost.others, t_f, blocks_m2)
        self.gradient += self._prices @ by_block
        self.gradient[-1] += nlp.cost.problem.time_weight / iterate.cost
        # A trace is the reciprocal of information, whose curvature is 2 slope^2 / trace.
        self.hessian += (by_block.T * (2 * self._prices / blocks_m2)) @ by_block
        if curvature.any():
            by_track = bound.averaging @ by_block
            self.hessian += (by_track.T * (curvature / iterate.cost)) @ by_track
        self.hessian[-1, -1] += 0.01 * self.metric[-2, -2]  # t_f needs some curvature of its own

    def _add_sightings(self, index: int, wanted: _Wanted) -> None:
        """Add the slopes of the blocks' traces and of the views' edges."""
        sightings, place = self._nlp.sightings[index], self._nlp.places[index]
        uav, (_, views, contribution, *_) = sightings.uav, self._iterate.uavs[index]
        by_frame = sightings.by_unknowns.copy()  # (frames, variables, unknowns)
        poses = self._by_roll[index][:, uav.mesh.frame_nodes]
        by_frame[:, :3, uav.unknowns.roll] = poses.swapaxes(0, 1)
        slopes = sightings.stage.jacobian(views.inputs)  # (sightings, variables, outputs)
        by_jacobian = contribution.slopes(self._gains)  # (sightings, blocks of a group, entries)

        groups, group = uav.bound.groups, sightings.point // uav.bound.layout.vessels
        table = np.zeros((groups, by_jacobian.shape[1], *by_frame.shape[:2]))
        by_input = by_jacobian @ slopes[..., EDGES:].swapaxes(1, 2)
        np.add.at(table.swapaxes(1, 2), (group, sightings.frame), by_input)
        flat = by_frame.reshape(-1, by_frame.shape[-1])
        self._by_block[:, place] = table.reshape(-1, len(flat)) @ flat

        by_edge = slopes[..., :EDGES:2]  # opposite edges have opposite slopes
        if sightings.are_hard:
            lines, margin = wanted["field_of_view"]
            sighting, edge = np.divmod(margin, EDGES)
            inward = METRES_PER_RAD * slopes[sighting, None, :, edge]
            self.jacobian[lines, place] = (inward @ by_frame[sightings.frame[sighting]])[:, 0]
            if not sightings.centring.any():
                return
            curvatures = np.tile(2 * sightings.centring, (len(slopes), 1))
            pulls = np.einsum("sve,se->sv", by_edge, curvatures * off_centre_rad(views.edges_rad))
            self.gradient[place] += np.einsum("sv,svz->z", pulls, by_frame[sightings.frame])
        else:  # a sigmoid bends the cost in proportion to what its sighting is worth
            gained = np.einsum("sbe,se->sb", by_jacobian, views.whitened.reshape(len(slopes), -1))
            worth = np.maximum(-(gained * self._prices.reshape(groups, -1)[group]).sum(1) / 2, 0)
            inside = sigmoid(views.edges_rad, sightings.blur_rad)
            spread = inside * (1 - inside) * (worth[:, None] / sightings.blur_rad**2)
            curvatures = np.add.reduceat(spread, range(0, EDGES, 2), axis=1)
            early, end = (
                sigmoid(views.inputs[:, END] - sightings.times_s, sightings.blur_s),
                place.stop - 1,
            )
            self.hessian[end, end] += worth @ (early * (1 - early) / sightings.blur_s**2)
        bent = (by_edge * curvatures[:, None]) @ by_edge.swapaxes(1, 2)
        own = by_frame[sightings.frame[sightings.firsts]]
        bent = np.add.reduceat(bent, sightings.firsts) @ own
        self.hessian[place, place] += np.tensordot(own, bent, ((0, 1), (0, 1)))

    def _add_limits(self, index: int, wanted: _Wanted) -> None:
        """Add the slopes of the margins on the end and on the chords."""
        uav, part, place = self._nlp.uavs[index], self._iterate.uavs[index], self._nlp.places[index]
        path, by_roll, jacobian = part.path, self._by_roll[index][:2], self.jacobian
        roll, end = self._roll(index), place.stop - 1
        jacobian[wanted["end"][0], [end, -1]] = np.multiply([-1, 1], uav.problem.airframe.speed_mps)

        # The end is a point of the last chord.
        start, cut = path.chords[:, path.last].reshape(2, 3)
        by_end = (cut - start) / (cut[0] - start[0])
        end_by_roll = np.array([1 - path.share, path.share]) @ by_roll[:, path.last : path.last + 2]
        lines, slopes = wanted["comm_range"][0], uav.comm_range.gradient(*cut)
        jacobian[lines, roll], jacobian[lines, end] = slopes[1:] @ end_by_roll, slopes @ by_end
        # The range is curved, and its multiplier is about a metre's share of the fleet's flights.
        across = slopes[1] * end_by_roll[1] - slopes[2] * end_by_roll[0]
        flown_m = len(self._nlp.uavs) * path.moves[0].sum()
        distance_m = uav.problem.home.radius_m + max(-part.margins["comm_range"][0], 1.0)
        self.hessian[roll, roll] += np.outer(across, across) / (flown_m * distance_m)

        for name, constraint in part.constraints.items():
            lines, (row, chord) = wanted[name][0], np.divmod(wanted[name][1], len(path.chords.T))
            if not len(row):
                continue
            slopes = constraint.gradients(path.chords, row, chord).reshape(-1, 2, 3)
            moves, is_last = by_roll[:, chord[:, None] + np.arange(2)], chord == path.last
            moves[:, is_last, 1] = end_by_roll[:, None]
            jacobian[lines, roll] = np.einsum("rna,arnz->rz", slopes[..., 1:], moves)
            jacobian[lines, end] = is_last * (slopes[:, 1] @ by_end)
            if (
                name == "mutual_separation"
            ):  # it changes by as much if the other moves the other way
                others = np.flatnonzero(self._nlp.apart_m[index, :index])[row]
                for other in np.unique(others):
                    own = np.flatnonzero(others == other)
                    moves = self._positions_at(other, path.chords[::3, chord[own]].T)
                    by_other = np.einsum("rna,arnz->rz", slopes[own, :, 1:], moves)
                    jacobian[lines.start + own, self._roll(other)] = -by_other

    def _add_metric(self, index: int) -> None:
        """Add the mean squares, over the flight, of the changes of heading and of the angles."""
        uav, path, place = (
            self._nlp.uavs[index],
            self._iterate.uavs[index].path,
            self._nlp.places[index],
        )
        duration_s = path.z[-1] - path.chords[0, 0] + uav.mesh.piece_s
        weights = _ANGLE_WEIGHT * uav.unknowns.spans_s / duration_s
        self.metric[place, place] = np.diag(np.append(weights, _END_WEIGHT / uav.mesh.piece_s**2))
        by_yaw, roll = self._by_roll[index][2, 1 : path.last + 2], self._roll(index)
        spans_s = (path.chords[3] - path.chords[0])[: path.last + 1]
        self.metric[roll, roll] += (by_yaw.T * (spans_s / duration_s)) @ by_yaw

    def _roll(self, index: int) -> slice:
        first = self._nlp.places[index].start
        return slice(first, first + self._by_roll[index].shape[-1])

    def _positions_at(self, index: int, times_s: Array) -> Array:
        """Return the derivatives (2, ..., control points) of a UAV's x and y between its nodes."""
        nodes_s, by_roll = self._nlp.uavs[index].mesh.nodes_s, self._by_roll[index][:2]
        at = np.interp(times_s, nodes_s, range(len(nodes_s)))
        node = np.minimum(at.astype(int), len(nodes_s) - 2)
        share = (at - node)[..., None]
        return np.asarray((1 - share) * by_roll[:, node] + share * by_roll[:, node + 1])
