"""The failures that are explained to the user instead of shown as a traceback."""


class InputError(ValueError):
    """A file or an argument cannot be used. The text names the file, the key and the cause."""


class InfeasibleError(RuntimeError):
    """No flight meets the limits. The text names the limit at fault."""
