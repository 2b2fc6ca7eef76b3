"""Proving and parsing a webhook's request. Until it is proved, it costs one lookup and one hash."""

import re
import time
from functools import partial
from typing import NamedTuple

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from ingest.webhooks.changes import Webhook
from ingest.webhooks.segment import topic_of
from ingest.webhooks.senders import SENDERS, Sender
from service.http.bodies import content_encoding, read_body
from service.http.json_bodies import parse_json
from store.domain.errors import UnauthorizedError
from store.sql.sources import Credentials

NOT_PROVED = "The signature does not match. Check the source's address, and that it has the sender's secret."
"""It is also said of a source that does not exist, so that a stranger learns no names."""

_SMALL_BYTES = 65_536
"""A body up to this size is hashed on the event loop."""
_LONGEST_PING = 64
_LONGEST_TOPIC = 64
_ONLY_FIRST = (
    "Only the first event of a batch was signed, so the others were not taken. Switch batching off in Segment."
)


class ProvedBody(NamedTuple):
    """As much of a body as its signature covers."""

    content: bytes
    error: str | None
    """It is set if that leaves something out."""


async def is_ping(request: Request, sender: Sender) -> bool:
    """Whether this is the unsigned request with which a sender tries its address."""
    length = request.headers.get("content-length", "")
    if (
        not sender.ping
        or sender.proof_header in request.headers
        or not length.isdecimal()
        or int(length) > _LONGEST_PING
    ):
        return False
    return bool(re.fullmatch(sender.ping, await request.body()))


async def proved_body(request: Request, source: Credentials) -> ProvedBody:
    """Read the body, or raise UnauthorizedError."""
    sender = SENDERS[source.kind]
    proof = request.headers.get(sender.proof_header, "").encode("latin-1")
    prove = partial(sender.prove, source.secret.encode(), proof)
    # No sender that signs packs its body, and unpacking a stranger's would cost more than it cost them.
    is_hopeless = content_encoding(request) == "gzip" if sender.signs_body else prove(b"") is None
    if not proof or is_hopeless:
        raise UnauthorizedError(NOT_PROVED)
    body = await read_body(request, request.app.state.backend.settings.max_body_mb, "Send smaller batches.")
    proved = await run_in_threadpool(prove, body) if len(body) > _SMALL_BYTES else prove(body)
    if proved is None:
        raise UnauthorizedError(NOT_PROVED)
    return ProvedBody(proved, _ONLY_FIRST if len(body) > len(proved) + len("[]") else None)


def parse_webhook(request: Request, sender: Sender, content: bytes) -> Webhook:
    """Parse a proved body, under the limits of any other."""
    body = parse_json(content)
    topic = request.headers.get(sender.topic_header, "") if sender.topic_header else topic_of(body)
    return Webhook("".join(filter(str.isprintable, topic[:_LONGEST_TOPIC])), body, time.time())
