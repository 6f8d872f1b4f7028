"""Errors that a user can act on. The command line prints them without a traceback."""


class CitestreamError(Exception):
    """Base of every error that citestream raises on purpose."""


class SettingsError(CitestreamError):
    """A setting is missing, contradictory or unusable. Raised before any work starts."""


class InputError(CitestreamError):
    """An input cannot be read to its end, or holds no record."""


class StateError(CitestreamError):
    """A state directory is locked, foreign, of an unknown format, or cannot be written."""


class BrokerError(CitestreamError):
    """Kafka is unreachable, refused a message, or its topics are not as expected."""


class ServiceError(CitestreamError):
    """An outside HTTP service refused a request, and trying again would not help."""


class RefusedError(BrokerError):
    """Kafka said no in a way that trying again cannot change, such as a missing permission."""


class IncompleteError(StateError):
    """The states hold only a part of what was asked for. They may hold all of it later."""
