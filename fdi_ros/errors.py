"""Errors that are the user's to mend. Each text names the place, the cause and, where known, the cure."""


class FdiError(Exception):
    """Base of every error that the commands show as one message, without a traceback."""


class InputError(FdiError):
    """A scenario, matrix, log, design file or argument cannot be used."""


class DesignError(FdiError):
    """The network cannot work: no stable estimator exists or none was found."""
