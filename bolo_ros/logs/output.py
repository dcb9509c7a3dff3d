"""A command's output folder."""

import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bolo_ros import __version__
from bolo_ros.model.errors import InfeasibleError, InputError

SUMMARY = "summary.json"


def check_output(folder: Path | None, files: Iterable[str], force: bool) -> list[Path]:
    """Return an earlier run's files in the folder, which only `force` allows. Change nothing."""
    if folder is None:
        return []
    earlier = [folder / name for name in (*files, SUMMARY) if os.path.lexists(folder / name)]
    if earlier and not force:
        raise InputError(
            f"{folder}: already holds {', '.join(path.name for path in earlier)}; "
            "choose another folder, or replace them with --force"
        )
    return earlier


def prepare_output(folder: Path | None, command: str, files: Iterable[str], force: bool) -> Path:
    """Return a folder in which `files` and the summary can be written without loss.

    Call it once the input has been read: with `force` it removes the earlier run's files.
    """
    if folder is None:
        numbered = (Path("runs") / f"{command}-{n}" for n in itertools.count(1))
        folder = next(path for path in numbered if not path.exists())
    try:
        for path in check_output(folder, files, force):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be the output folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be the output folder: it is not writable")
    return folder


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Write summary.json, with the release that made it. NaN and infinity become null."""
    text = json.dumps({**summary, "version": __version__}, default=lambda value: value.tolist())
    plain = json.loads(text, parse_constant=lambda _: None)
    (folder / SUMMARY).write_text(json.dumps(plain, indent=2) + "\n", encoding="utf-8")


@contextmanager
def summary_if_infeasible(folder: Path, **known: Any) -> Iterator[None]:
    """Leave a summary that names the broken limit, if what runs within finds no plan."""
    try:
        yield
    except InfeasibleError as error:
        write_summary(folder, {**known, "broken": [str(error)]})
        raise
