"""Routes that set, read and delete sources, and take their senders' webhooks."""

from service.http.routing import guarded_router

router = guarded_router("Sources")
