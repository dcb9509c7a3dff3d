"""The option that `bolo montecarlo` and `bolo study` share."""

from typing import Annotated

import typer

Dask = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Fly on the Dask cluster whose scheduler is at ADDRESS."),
]
