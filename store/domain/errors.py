"""The one family of errors that users see. Each message names the cause; `status` is its HTTP code."""


class WhyrecError(Exception):
    status = 500


class UnauthorizedError(WhyrecError):
    status = 401


class ForbiddenError(WhyrecError):
    status = 403


class NotFoundError(WhyrecError):
    status = 404


class ConflictError(WhyrecError):
    status = 409


class TooLargeError(WhyrecError):
    status = 413


class InvalidError(WhyrecError):
    status = 422


class TooManyError(WhyrecError):
    status = 429


class UnavailableError(WhyrecError):
    status = 503
