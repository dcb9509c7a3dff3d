"""`bolo init`: write a scenario to start from."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bolo_ros.model.errors import InputError


def init(
    file: Annotated[Path, typer.Argument(help="The scenario to write.")] = Path("scenario.yaml"),
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write it in.")
    ] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace FILE and the schema.")] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Only print the scenario's JSON Schema.")
    ] = False,
) -> None:
    """Write a commented scenario, and beside it the JSON Schema that editors check it with."""
    from bolo_ros.scenario.template import SCHEMA_FILE, scenario_schema, scenario_template

    if schema:
        print(scenario_schema(), end="")
        return
    path = output / file
    if path.is_dir():
        path /= "scenario.yaml"
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: already exists; choose another name, or replace it with --force")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(scenario_template(), encoding="utf-8")
        if force or not os.path.lexists(path.parent / SCHEMA_FILE):
            (path.parent / SCHEMA_FILE).write_text(scenario_schema(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, then run: bolo plan {path}")
