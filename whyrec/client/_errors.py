"""What the client raises."""

from typing import Any

from whyrec.client.results import Job


class ClientError(Exception):
    """A refusal, in the server's words, with its HTTP `status` and its whole `problem` document.

    Where no reply came, `status` is None.
    """

    def __init__(self, message: str, status: int | None = None, problem: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.problem = problem or {}


class JobError(ClientError):
    """A job that was waited for has failed, was cancelled, or did not end in time."""

    def __init__(self, message: str, job: Job) -> None:
        super().__init__(message)
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.job)
