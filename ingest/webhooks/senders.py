"""The senders: how each proves a delivery, where it names the topic, and what reads its body."""

from collections.abc import Callable
from dataclasses import dataclass

from ingest.webhooks import segment, shopify, signatures, woocommerce
from ingest.webhooks.changes import Changes, Webhook
from ingest.webhooks.memory import Memory
from store.sql.sources import SourceKind


@dataclass(frozen=True)
class Sender:
    """One kind of source."""

    proof_header: str
    prove: Callable[[bytes, bytes, bytes], signatures.Proved]
    """Takes the secret, the header and the body."""
    read: Callable[[Webhook, Memory], Changes]
    removes_users: Callable[[Webhook], bool] = lambda _: False
    """Whether a delivery may merge or erase a user, which waits for imports."""
    topic_header: str | None = None
    signs_body: bool = True
    ping: bytes | None = None
    """The pattern of an unsigned body with which it tries the address."""


SENDERS = {
    SourceKind.SEGMENT: Sender("X-Signature", signatures.hex_sha1, segment.read, segment.removes_users),
    SourceKind.RUDDERSTACK: Sender(
        "Authorization", signatures.bearer_token, segment.read, segment.removes_users, signs_body=False
    ),
    SourceKind.SHOPIFY: Sender(
        "X-Shopify-Hmac-Sha256", signatures.base64_sha256, shopify.read, shopify.removes_users, "X-Shopify-Topic"
    ),
    SourceKind.WOOCOMMERCE: Sender(
        "X-WC-Webhook-Signature",
        signatures.base64_sha256,
        woocommerce.read,
        topic_header="X-WC-Webhook-Topic",
        ping=rb"webhook_id=\d+",
    ),
}
