"""A feed's address: which hosts it may lead to, and keeping its secrets out of sight."""

import re
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.parse import unquote

import httpx

from store.domain.errors import InvalidError

_MASK = "***"
_SHORTEST_TOKEN = 8
_LAST_PORT = 65_535
_NAT64 = ip_network("64:ff9b::/96")


def parse_url(text: str) -> httpx.URL:
    """Raise a ValueError that does not quote the address, unless it is one that can be fetched."""
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) <= _LAST_PORT:
            return url
    raise ValueError("give an address that begins with https:// or http://")


def check_address(host: str, address: str, allowed_networks: Sequence[str]) -> None:
    """Refuse an IP address that `host` resolves to, unless it is public or in one of the networks."""
    target = _unwrapped(ip_address(address))
    if not (_is_public(target) or any(target in ip_network(network) for network in allowed_networks)):
        raise InvalidError(f"{host} is not a public host. To fetch from it, name its network in WHYREC_FEED_NETWORKS.")


def check_written_host(url: httpx.URL, allowed_networks: Sequence[str]) -> None:
    """Refuse what needs no resolver to be refused. The worker checks every host, at every fetch."""
    with suppress(ValueError):
        check_address(url.host, "127.0.0.1" if url.host == "localhost" else url.host, allowed_networks)


def without_password(text: str) -> str:
    url = httpx.URL(text)
    return str(url.copy_with(username=url.username, password=_MASK)) if url.password else text


def without_secrets(message: str, url: httpx.URL) -> str:
    """Mask what may be a password or a token of this address. A message may quote a page that repeats them."""
    parts = [url.username, *re.split("[/?&=]", url.raw_path.decode())]
    tokens = [part for part in (*parts, *map(unquote, parts)) if len(part) >= _SHORTEST_TOKEN and not part.isalpha()]
    for secret in filter(None, [url.password, *url.params.values(), *tokens]):
        if secret == url.password or len(secret) >= _SHORTEST_TOKEN:
            # A message may cut a long cell short.
            message = re.sub(rf"{re.escape(secret[:_SHORTEST_TOKEN])}[^\s'\"]*", _MASK, message)
    return message


def _unwrapped(address: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """An IPv6 address may only stand for an IPv4 one."""
    if isinstance(address, IPv4Address):
        return address
    if address in _NAT64:
        return IPv4Address(address.packed[-4:])
    return address.ipv4_mapped or address.sixtofour or address


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    is_site_local = isinstance(address, IPv6Address) and address.is_site_local
    return address.is_global and not (address.is_multicast or address.is_reserved or is_site_local)
