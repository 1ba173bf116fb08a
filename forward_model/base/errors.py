"""The exceptions that mean "the input is wrong", as opposed to a bug."""


class InputError(ValueError):
    """Bad input, to either package. The message names the cause and the cure."""


class OutOfRangeError(InputError):
    """Parameters that are each allowed lead, together, outside what the model covers."""
