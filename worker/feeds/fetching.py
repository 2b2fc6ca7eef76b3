"""Downloading a feed, from public hosts only, within limits of size and time.

No message quotes more of an address than its host, since the rest may hold a password or a token.
"""

import asyncio
import base64
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing
from socket import SOCK_STREAM, getaddrinfo
from typing import IO, TypeAlias

import httpx

from ingest.feeds.addresses import check_address, parse_url
from store.domain.errors import InvalidError, TooLargeError
from store.domain.settings import MEGABYTE, Settings

MAX_REDIRECTS = 5
CONNECT_SECONDS = 15
_CHECK_SECONDS = 0.25
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
# The reader unpacks gzip itself. httpx would take a stream that is cut short, and unpack one with no limit.
_HEADERS = {"User-Agent": "whyrec", "Accept": "*/*", "Accept-Encoding": "gzip"}
_ENCODINGS = ("", "identity", "gzip", "x-gzip")

Headers: TypeAlias = dict[str, str]


def fetch(
    url: httpx.URL, conditions: Mapping[str, str], file: IO[bytes], settings: Settings, check: Callable[[], None]
) -> Headers | None:
    """Save a feed in `file` and return the conditions for the next request, or None if it has not changed.

    `check` is called several times a second, and raises to stop the download.
    """

    async def within_time() -> Headers | None:
        # httpx limits each read, so a host that sends a byte now and then would hold the worker for ever.
        deadline = time.monotonic() + settings.feed_timeout_seconds
        download = asyncio.create_task(_download(url, conditions, file, settings))
        while not (await asyncio.wait([download], timeout=_CHECK_SECONDS))[0]:
            check()
            if time.monotonic() > deadline:
                limit = f"{settings.feed_timeout_seconds:g} s (WHYREC_FEED_TIMEOUT_SECONDS)"
                raise InvalidError(f"The download took longer than {limit}.")
        return download.result()

    return asyncio.run(within_time())


async def _download(
    url: httpx.URL, conditions: Mapping[str, str], file: IO[bytes], settings: Settings
) -> Headers | None:
    first = url
    for _ in range(MAX_REDIRECTS + 1):
        headers = {**_HEADERS, **conditions, **_credentials(url, first)}
        try:
            # A bare transport follows no redirect, logs no address and takes no proxy from the environment.
            # Each host gets its own, since a connection is kept by its IP address and was verified for one name.
            async with (
                httpx.AsyncHTTPTransport() as transport,
                aclosing(await _get(transport, url, headers, settings)) as reply,
            ):
                if reply.status_code == httpx.codes.NOT_MODIFIED and conditions:
                    return None
                if not reply.has_redirect_location:
                    await _save(reply, url.host, file, settings)
                    return _conditions_for(reply)
                url = _redirected(url, reply.headers["Location"])
        except httpx.TransportError:
            raise InvalidError(f"The reply of {url.host} was cut short, or is not HTTP.") from None
    raise InvalidError(f"{first.host} leads through more than {MAX_REDIRECTS} redirects.")


async def _get(
    transport: httpx.AsyncHTTPTransport, url: httpx.URL, headers: Headers, settings: Settings
) -> httpx.Response:
    """Connect to an IP address that was checked, so that a second look-up cannot lead elsewhere."""
    name = url.raw_host.decode()
    extensions = {"sni_hostname": name, "timeout": {"connect": CONNECT_SECONDS}}
    headers = headers | {"Host": url.netloc.decode()}
    for address in await asyncio.to_thread(_checked_addresses, name, settings):
        request = httpx.Request("GET", url.copy_with(host=address), headers=headers, extensions=extensions)
        try:
            return await transport.handle_async_request(request)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            cause = str(error) or f"no answer in {CONNECT_SECONDS} s"
    raise InvalidError(f"Cannot connect to {url.host}: {cause}.")


def _checked_addresses(host: str, settings: Settings) -> list[str]:
    try:
        addresses = list(dict.fromkeys(str(found[4][0]) for found in getaddrinfo(host, None, type=SOCK_STREAM)))
    except (OSError, UnicodeError):
        raise InvalidError(f"The host {host} cannot be found.") from None
    for address in addresses:
        check_address(host, address, settings.feed_networks)
    return addresses


def _credentials(url: httpx.URL, first: httpx.URL) -> Headers:
    """The feed's own go only to its own origin, or to the same host over HTTPS."""
    is_own = url.host == first.host and (url.scheme, url.port) in ((first.scheme, first.port), ("https", None))
    giver = first if is_own and not url.userinfo else url
    if not giver.userinfo:
        return {}
    return {"Authorization": "Basic " + base64.b64encode(f"{giver.username}:{giver.password}".encode()).decode()}


def _redirected(url: httpx.URL, location: str) -> httpx.URL:
    try:
        return parse_url(str(url.join(location)))
    except (httpx.InvalidURL, ValueError):
        raise InvalidError(f"{url.host} redirects to an address that is neither HTTP nor HTTPS.") from None


async def _save(reply: httpx.Response, host: str, file: IO[bytes], settings: Settings) -> None:
    if reply.status_code != httpx.codes.OK:
        status = f"{reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}"
        raise InvalidError(f"{host} answered {status.strip()}.")
    if reply.headers.get("Content-Encoding", "").lower() not in _ENCODINGS:
        raise InvalidError(f"{host} packs the feed by a method other than gzip.")
    _check_size(int(reply.headers.get("Content-Length", 0)), settings)
    async for piece in reply.aiter_raw():
        _check_size(file.tell() + len(piece), settings)
        file.write(piece)
    file.flush()


def _check_size(size: int, settings: Settings) -> None:
    if size > settings.max_feed_mb * MEGABYTE:
        raise TooLargeError(f"The feed is larger than {settings.max_feed_mb:,} MB (WHYREC_MAX_FEED_MB).")


def _conditions_for(reply: httpx.Response) -> Headers:
    given = {condition: reply.headers.get(name, "") for name, condition in _CONDITIONS.items()}
    return {condition: value for condition, value in given.items() if value and value.isascii()}
