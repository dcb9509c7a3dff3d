"""The entry point: registers each command and turns known failures into exit statuses.

A command's module imports its heavy dependencies inside the command, so that each starts quickly
and those that need no ROS import none.
"""

import io
import os
import sys
from typing import Annotated

import typer

from bolo_ros import __version__
from bolo_ros.cli.init import init
from bolo_ros.cli.mission import mission
from bolo_ros.cli.montecarlo import montecarlo
from bolo_ros.cli.plan import plan
from bolo_ros.cli.replay import replay
from bolo_ros.cli.study import study
from bolo_ros.cli.tune import tune
from bolo_ros.model.errors import InfeasibleError, InputError

app = typer.Typer(
    help="Bearing-only localization of vessels by a fleet of fixed-wing UAVs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (init, plan, mission, montecarlo, replay, tune, study):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bolo {__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run `bolo`: exit 0 when done, 1 for no plan or a failed mission, 2 for bad input."""
    # The matrices are small and the work is spread over processes, so BLAS threads only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may lie outside the locale.
    try:
        app(prog_name="bolo")
    except (InputError, InfeasibleError) as error:
        print(f"bolo: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
