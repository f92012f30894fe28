"""The error that only an operator can mend."""


class SetupError(Exception):
    """The settings, keys or database do not fit together. The message says what to do."""
