"""The one family of errors that users see. Each message names the cause; `status` is its HTTP code."""


class WhyrecError(Exception):
    """The base class of the errors whose message is shown to the user."""

    status = 500


class UnauthorizedError(WhyrecError):
    """The key is missing or unknown."""

    status = 401


class ForbiddenError(WhyrecError):
    """The key is valid, but does not allow this."""

    status = 403


class NotFoundError(WhyrecError):
    """The dataset, record, job or model does not exist."""

    status = 404


class ConflictError(WhyrecError):
    """The request is valid, but the current state does not allow it."""

    status = 409


class StaleError(WhyrecError):
    """What a save would replace has changed since its sender read it."""

    status = 412


class TooLargeError(WhyrecError):
    """The input is over a size limit."""

    status = 413


class InvalidError(WhyrecError):
    """The input is malformed or out of range."""

    status = 422


class TooManyError(WhyrecError):
    """A rate limit or a queue limit was reached."""

    status = 429


class UnavailableError(WhyrecError):
    """The database, the disk or another resource cannot be used now. A retry may succeed."""

    status = 503
