"""The Python client. The types of its results are in `whyrec.client.results`; the other modules are private."""

from whyrec.client._clients import AsyncClient, Client
from whyrec.client._session import ClientError, JobError

__all__ = ["AsyncClient", "Client", "ClientError", "JobError"]
