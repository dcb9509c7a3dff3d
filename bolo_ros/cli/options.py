"""Arguments that several commands share."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer


class FilterKind(str, Enum):
    """The default local filter, and the paper's."""

    robust = "robust"
    ekf = "ekf"


ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario's YAML file.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="Where to write. Default: a new folder in runs/."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier run's files in DIR.")]
Strict = Annotated[
    bool,
    typer.Option("--strict", help="Exit 1 if an estimate is doubted or a flight broke a limit."),
]
Seed = Annotated[
    int, typer.Option(min=0, max=2**63 - 1, help="The same seed gives the same result.")
]
NoReplan = Annotated[bool, typer.Option("--no-replan", help="Fly the plan as made at the cue.")]
Filter = Annotated[
    FilterKind | None, typer.Option("--filter", help="The local filter; `ekf` is the paper's.")
]
