"""whyrec: a recommendation service that says why."""

from typing import TYPE_CHECKING

__all__ = ["AsyncClient", "Client"]

if TYPE_CHECKING:
    from whyrec.client import AsyncClient, Client
else:
    # The command line starts here too, and should not wait for httpx.
    def __getattr__(name: str) -> type:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from whyrec import client

        return getattr(client, name)
