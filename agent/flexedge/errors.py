"""The one error that reaches a user as a message instead of a traceback."""


class InputError(Exception):
    """Bad input. The message names the file, the place and the cure."""
