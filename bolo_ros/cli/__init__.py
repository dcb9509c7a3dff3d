"""The `bolo` command."""

import sys
from types import TracebackType


def _quiet_on_ctrl_c(
    kind: type[BaseException], error: BaseException, traceback: TracebackType | None
) -> None:
    """Ctrl-C may come while the commands are imported, before Typer can take it."""
    if kind is not KeyboardInterrupt:
        _former_hook(kind, error, traceback)


_former_hook, sys.excepthook = sys.excepthook, _quiet_on_ctrl_c
