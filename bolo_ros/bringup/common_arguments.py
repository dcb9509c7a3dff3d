"""The arguments that several launch files share, and what a run is once they are checked."""

import tempfile
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from bolo_ros.bringup.deployment import Deployment, LogLevel, NodeProcess
from bolo_ros.bringup.discovery import localhost_only
from bolo_ros.logs.parameters import ParameterFile
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section import Section


class Prepared(NamedTuple):
    """A run that is ready to start, with the environment variables that its processes need."""

    processes: list[NodeProcess]
    environment: dict[str, str]
    output: Path | None = None
    #: What the user should be told before it starts.
    notes: tuple[str, ...] = ()


class Arguments(Section):
    """What every run takes."""

    network: bool = False
    """Leave discovery as the environment sets it, instead of keeping it on this machine."""
    log_level: LogLevel = "info"
    """The least severe messages that the nodes print."""

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> "Arguments":
        """Return the run that has these arguments, as text or as values. An empty one is unset."""
        given = {name: value for name, value in arguments.items() if value not in ("", None)}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}: {first['msg']}") from None

    def under(self, pushed_namespace: str) -> tuple["Arguments", str]:
        """Return the run that a parent launch file means by a namespace, and the fleet's."""
        return self, pushed_namespace

    @abstractmethod
    def prepare(self, cleanup: ExitStack) -> Prepared:
        """Check the input, make the output folder, and leave scratch files to `cleanup`."""

    def _discovery(self) -> dict[str, str]:
        return {} if self.network else localhost_only()


class OutputArguments(Arguments):
    """A run that writes files."""

    output: Path | None = None
    """Where to write. Default: a new folder in runs/."""
    force: bool = False
    """Replace an earlier run's files there."""
    strict: bool = False
    """Fail if an estimate is not trusted, or a flight broke a limit."""


class FilterArguments(Arguments):
    """A run with estimators."""

    params_file: Path | None = None
    """The filter's settings, as `bolo tune` writes them."""
    filter: Literal["robust", "ekf"] | None = None
    """The local filter; `ekf` is the paper's."""

    def _filters(self, settings: Mapping[str, FilterSettings]) -> dict[str, FilterSettings]:
        """Return each UAV's settings under the parameter file's, and those under `filter`."""
        if self.params_file:
            file = ParameterFile(self.params_file)
            if not any(map(file.reaches, settings)):
                raise InputError(f"{self.params_file}: has no section for any UAV's estimator")
            settings = {uav: file.settings_for(uav, own) for uav, own in settings.items()}
        kind = {"kind": self.filter} if self.filter else {}
        return {uav: own.model_copy(update=kind) for uav, own in settings.items()}


class ScenarioArguments(Arguments):
    """A run that flies a scenario."""

    scenario: Path
    """The scenario's YAML file."""


class OnboardArguments(ScenarioArguments):
    """One machine's part of a mission that runs free."""

    state: Path | None = None
    """Folder for the state that outlives a restart of the machine. Default: a temporary one."""
    use_sim_time: bool = False
    """Run on /clock, which something else publishes, instead of the system's clock."""

    def _deployment(self, scenario: Scenario, cleanup: ExitStack, **fields: Any) -> Deployment:
        if self.state:
            fields["state"] = self.state.absolute()
        return deploy(scenario, self.scenario, cleanup, use_sim_time=self.use_sim_time, **fields)


def deploy(
    scenario: Scenario, original: Path | None, cleanup: ExitStack, **fields: Any
) -> Deployment:
    """Return a deployment on a copy of the scenario, whatever becomes of the user's own file."""
    file = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bolo-")), "scenario.json")
    file.write_text(scenario.model_dump_json(), encoding="utf-8")
    return Deployment(scenario, file, original=original, **{"state": file.parent, **fields})
