"""Who may reach a server that has no key: programs on this machine, but not the web pages open in its browser."""

import re
from functools import lru_cache
from ipaddress import ip_address

_HOST = re.compile(r"(?:\[(.+)\]|([^:]+))(?::\d*)?")
_ADVICE = "Set WHYREC_ADMIN_KEY to serve others."


@lru_cache(maxsize=256)
def why_foreign(client: str | None, host: bytes | None, origin: bytes | None, allowed: tuple[str, ...]) -> str | None:
    """Return the reason to refuse a request, if there is one. `allowed` are the origins that CORS lets in."""
    if _is_loopback(client or "") is False:
        return f"This server has no key, so it answers its own machine only. {_ADVICE}"
    # A page whose own name has been pointed at 127.0.0.1 is given away by the Host.
    authority = (host or b"localhost").decode("latin-1").lower()
    parts = _HOST.fullmatch(authority)
    name = (parts[1] or parts[2]) if parts else ""
    if name != "localhost" and not _is_loopback(name):
        return f"Host: this server has no key, so it answers to localhost only. {_ADVICE}"
    own = (f"http://{authority}", f"https://{authority}")
    if origin is not None and origin.decode("latin-1").lower() not in (*own, *allowed):
        return "Origin: this server has no key, so it answers its own pages only. Name others in WHYREC_CORS_ORIGINS."
    return None


def _is_loopback(text: str) -> bool | None:
    """None for what is not an IP address, such as the peer of a Unix socket."""
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
