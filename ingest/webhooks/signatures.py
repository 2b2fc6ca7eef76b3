"""The ways in which senders prove a delivery. Each check returns the part of the body that is proved, or None."""

import hmac
import json
from base64 import b64encode
from typing import TypeAlias

Proved: TypeAlias = bytes | None

_LONGEST_SEGMENT_EVENT = 2**16
"""Segment takes events of up to 32 KB."""


def base64_sha256(secret: bytes, proof: bytes, body: bytes) -> Proved:
    return body if hmac.compare_digest(proof, b64encode(hmac.digest(secret, body, "sha256"))) else None


def hex_sha1(secret: bytes, proof: bytes, body: bytes) -> Proved:
    """Segment's Webhooks (Actions) signs a whole batch. Its manual says that only the first event is signed."""

    def signs(part: bytes) -> bool:
        return hmac.compare_digest(proof, hmac.digest(secret, part, "sha1").hex().encode())

    if signs(body):
        return body
    first = _first_member(body)
    return first if first and signs(first) else None


def bearer_token(secret: bytes, proof: bytes, body: bytes) -> Proved:
    scheme, _, token = proof.partition(b" ")
    return body if scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), secret) else None


def _first_member(body: bytes) -> bytes | None:
    """The very bytes of the first object in a list."""
    if not body.startswith(b"[{"):
        return None
    try:
        _, end = json.JSONDecoder().raw_decode(body[:_LONGEST_SEGMENT_EVENT].decode("latin-1"), 1)
    except (ValueError, RecursionError):
        return None
    return body[1:end]
