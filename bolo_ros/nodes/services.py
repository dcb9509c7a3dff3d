"""The operator's services, pause, resume and abort, for one UAV and for the fleet."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Topic
from bolo_ros.nodes.base import BoloNode

_PATIENCE_S = 5.0


def serve(node: BoloNode, service: Topic, answer: Callable[[Any, Any], Any]) -> None:
    """Offer a std_srvs/Trigger. Its callback may await an `Asker` while the node carries on."""
    group = ReentrantCallbackGroup()
    node.create_service(Trigger, node.name_of(service), answer, callback_group=group)


class Asker:
    """A client of a std_srvs/Trigger that gives up on a server which is out of reach."""

    def __init__(self, node: BoloNode, service: Topic) -> None:
        self._node, self._client = node, node.create_client(Trigger, node.name_of(service))

    @property
    def is_served(self) -> bool:
        """Whether anybody offers the service."""
        return bool(self._client.service_is_ready())

    def ask(self) -> Future:
        """Call the service, and return its response to await."""
        answer, silence = Future(), Trigger.Response(message="no answer")
        if not self.is_served:
            answer.set_result(silence)
            return answer
        call = self._client.call_async(Trigger.Request())

        def settle(_: Any = None) -> None:
            if not answer.done():
                self._node.destroy_timer(timer)
                answer.set_result(call.result() if call.done() else silence)

        timer = self._node.every_wall(_PATIENCE_S, settle)
        call.add_done_callback(settle)
        return answer


class OperatorOrders:
    """One UAV's services, and what they and the bridge have ordered.

    `why_idle` says why there is nothing to pause or abort, and `on_change` follows each order.
    """

    def __init__(
        self, node: BoloNode, why_idle: Callable[[], str], on_change: Callable[[], None]
    ) -> None:
        self._node, self._why_idle, self._on_change = node, why_idle, on_change
        self.paused = self.aborted = False
        #: Why the bridge has stopped. It is kept here too, so that it outlasts the bridge.
        self.takeover = self._bridges_word = ""
        self._bridge = Asker(node, topics.RESUME_BRIDGE)
        node.subscribe(topics.TAKEOVER, self._on_takeover)
        serve(node, topics.PAUSE, self._on_pause)
        serve(node, topics.RESUME, self._on_resume)
        serve(node, topics.ABORT, self._on_abort)

    @property
    def why_paused(self) -> str:
        """Why the UAV does not follow its route, or ""."""
        return self.takeover or ("the operator has paused it" if self.paused else "")

    def begin_mission(self) -> None:
        """Forget the last mission's orders. A bridge that is still stopped stays so."""
        self.paused, self.aborted, self.takeover = False, False, self._bridges_word

    def save(self) -> dict[str, Any]:
        """Return the orders as plain data."""
        return {"paused": self.paused, "aborted": self.aborted, "takeover": self.takeover}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take back what `save` returned."""
        self.paused, self.aborted = bool(saved.get("paused")), bool(saved.get("aborted"))
        self.takeover = str(saved.get("takeover", ""))

    def _on_takeover(self, cause: Any) -> None:
        self._bridges_word = cause.data
        if cause.data:
            self.takeover = cause.data
            self._on_change()

    def _on_pause(self, _: Any, response: Any) -> Any:
        if not (refusal := self._why_idle()):
            self.paused = True
        return self._answer(response, refusal, "paused, and circling clear of the zones")

    def _on_abort(self, _: Any, response: Any) -> Any:
        if not (refusal := self._why_idle()):
            self.paused, self.aborted = False, True
        then = "it stays stopped until it is resumed" if self.takeover else "it flies home"
        return self._answer(response, refusal, f"the survey is over, and {then}")

    async def _on_resume(self, _: Any, response: Any) -> Any:
        if self.takeover or self._bridge.is_served:
            answer = await self._bridge.ask()
            if not answer.success:
                return self._answer(response, f"the bridge does not resume: {answer.message}", "")
        self.paused, self.takeover = False, ""
        return self._answer(response, "", "resumed")

    def _answer(self, response: Any, refusal: str, done: str) -> Any:
        response.success, response.message = not refusal, refusal or done
        self._node.get_logger().info(f"to the operator: {response.message}")
        self._on_change()
        return response


def serve_fleet(node: BoloNode) -> None:
    """Offer /pause, /resume and /abort, which call every UAV's own and give all of the answers."""
    for service in topics.PAUSE, topics.RESUME, topics.ABORT:
        askers = {uav.name: Asker(node, service.of(uav.name)) for uav in node.scenario.uavs}
        serve(node, service._replace(name=f"/{service.name}"), partial(_ask_all, askers))


async def _ask_all(askers: dict[str, Asker], _: Any, response: Any) -> Any:
    calls = {uav: asker.ask() for uav, asker in askers.items()}
    answers = {uav: await call for uav, call in calls.items()}
    response.success = all(answer.success for answer in answers.values())
    response.message = "; ".join(f"{uav}: {answer.message}" for uav, answer in answers.items())
    return response
