"""What the estimator and fusion say of an estimate and of their inputs, in logs and diagnostics."""

from collections.abc import Iterable
from typing import Any

from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.interfaces.topics import Topic
from bolo_ros.nodes.base import BoloNode, Fault

_MOST_TROUBLES = 5
_CAUSES = {
    "other_mission": "the two ends have different scenarios or priors, or fly different missions",
    "unknown_uav": "fusion expects no robot of that name",
    "invalid_covariance": "its numbers are damaged",
    "after_deadline": "fusion had ended without it",
}


def summed_up(troubles: Iterable[str]) -> str:
    """Return one line for several troubles, with the faults first. It is a fault if any is."""
    found = sorted(filter(None, troubles), key=lambda trouble: not isinstance(trouble, Fault))
    more = [f"and {len(found) - _MOST_TROUBLES} more"] * (len(found) > _MOST_TROUBLES)
    line = "; ".join(found[:_MOST_TROUBLES] + more)
    return Fault(line) if found and isinstance(found[0], Fault) else line


def silence_on(node: BoloNode, topic: Topic) -> str:
    """Say that nothing has come on a topic, and whether it carries another type of message."""
    name = node.resolve_topic_name(node.name_of(topic))
    others = {each.topic_type for each in node.get_publishers_info_by_topic(name)} - {topic.type}
    hint = f", which carries {', '.join(sorted(others))} and not {topic.type}" if others else ""
    return f"nothing heard on {name}{hint}"


class Verdicts:
    """The latest verdict on each object. It logs when a seen object loses or regains trust."""

    def __init__(self, node: BoloNode) -> None:
        self._log = node.get_logger()
        self._fused: FusedEstimate | None = None
        self._doubted: dict[str, str] = {}

    def take(self, fused: FusedEstimate) -> None:
        """Replace the verdicts by an estimate's."""
        seen = fused.read.sum(axis=0)
        doubted: dict[str, str] = {
            name: Fault(f"{name} is not trusted: {' '.join(fused.doubts[i]).removesuffix('.')}")
            for i, name in enumerate(fused.names)
            if fused.doubts[i] and seen[i]
        }
        for name, trusted in zip(fused.names, fused.trusted, strict=True):
            if name in doubted and name not in self._doubted:
                self._log.error(doubted[name])
            elif trusted and name in self._doubted:
                self._log.info(f"{name} is trusted again")
        self._fused, self._doubted = fused, doubted

    def troubles(self, all_are_due: bool = True) -> list[str]:
        """Return a fault for each doubted object, and a warning of those that nobody has seen."""
        if not (fused := self._fused) or not all_are_due:
            return list(self._doubted.values())
        seen = zip(fused.names, fused.read.sum(axis=0), strict=True)
        unseen = ", ".join(name for name, was_seen in seen if not was_seen)
        return [*self._doubted.values(), unseen and f"never seen, so only the cue: {unseen}"]

    def values(self) -> dict[str, Any]:
        """Return which objects are trusted, and how many bearings of each one each UAV has used."""
        if not (fused := self._fused):
            return {}
        trusted = (
            name for name, doubts in zip(fused.names, fused.doubts, strict=True) if not doubts
        )
        return {"trusted": ", ".join(trusted), "used": int(fused.used.sum())} | {
            f"used/{uav}/{name}": f"{fused.used[u, i]} of {fused.read[u, i]}"
            for u, uav in enumerate(fused.reported)
            for i, name in enumerate(fused.names)
        }


class Refusal:
    """Why fusion refuses an estimator's report, if it does. Each new cause is logged."""

    def __init__(self, node: BoloNode) -> None:
        self._log, self.trouble = node.get_logger(), ""

    def take(self, refusal: str) -> None:
        """Take the refusal in an acknowledgement, which is empty if there is none."""
        trouble = refusal and Fault(f"the report is refused: {explained(refusal)}")
        if trouble and trouble != self.trouble:
            self._log.error(trouble)
        self.trouble = trouble


def explained(refusal: str) -> str:
    """Return a refusal, with its likely cause."""
    return f"{refusal} ({_CAUSES[refusal]})" if refusal in _CAUSES else refusal
