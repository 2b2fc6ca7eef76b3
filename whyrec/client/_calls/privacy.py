"""One person's data, and the audit log."""

from collections.abc import AsyncIterator
from os import PathLike
from pathlib import Path

from whyrec.client._calls.files import FileCalls
from whyrec.client._encoding import Id
from whyrec.client._methods import call, listing
from whyrec.client._session import Request
from whyrec.client.results import AuditEntry, UserData


class PrivacyCalls(FileCalls):
    """The client's methods for one person's data and the audit log."""

    @call
    async def get_user_data(self, user_id: Id) -> UserData:
        """All that is held on one person."""
        return await self._session.get(UserData, "/user-data", user_id=user_id)

    @call
    async def export_user_data(self, user_id: Id, path: str | PathLike[str]) -> None:
        """Save all that is held on one person as a JSON file, of any size."""
        await self._download(Request("GET", f"{self._session.root}/user-data", {"user_id": user_id}), Path(path))

    @listing
    def list_audit(self) -> AsyncIterator[AuditEntry]:
        """The changes, erasures and exports, the newest first. It needs the admin key."""
        return self._session.pages(AuditEntry, "/audit", "entries")
