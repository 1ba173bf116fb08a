"""The one exception that means "the input is wrong", as opposed to a bug."""


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""
