"""The errors that reach users as one line, never as a traceback."""


class InputError(ValueError):
    """A user's file, flag or message is wrong. The text names the cause and the cure. Exit status 2."""


class UnitError(RuntimeError):
    """This machine cannot do what was asked. The text names what is missing. Exit status 1."""
