"""Faults that a user can mend. Each message names the place, the cause and the cure."""


class PremiaError(Exception):
    """The job could not be done."""

    exit_status = 1


class SettingsError(PremiaError):
    """The call or the settings are wrong."""

    exit_status = 2


class DataError(PremiaError, ValueError):
    """The data was refused."""

    exit_status = 3


class StillWritingError(DataError):
    """A file is not complete yet; trying again later may work."""


class BusyError(PremiaError):
    """Another process holds the workspace; trying again later may work."""


class UnreachableError(PremiaError):
    """A database or a bucket did not answer, or broke off; trying again later may work."""
