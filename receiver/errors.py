"""The one error that users are meant to see."""


class InputError(ValueError):
    """A bad option, file or message. Its text is one line that names the cause."""
