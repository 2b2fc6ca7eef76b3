"""Taking a write into the process's state at the writer's cost, so that the next reader does not pay for it."""

import asyncio
import time

from fastapi import Request

from service.http.json_bodies import LargeBatch

FEW_EVENTS = 10
"""Fewer are left to the next request, since a task would cost as much as their write."""
FEW_RECORDS = 100
WAIT_FACTOR = 5
LONGEST_WAIT_SECONDS = 30


async def take_in(request: Request, seconds_to_write: float) -> None:
    """Begin to follow a write. After one that may be bulk, wait a second and a few times as long as it took."""
    written_at = time.monotonic()
    body = getattr(request, "parsed", None)
    subject = request.scope["path"].rpartition("/")[2]
    if isinstance(body, list) and len(body) < FEW_EVENTS and subject == "interactions":
        return
    is_large = len(body) > FEW_RECORDS if isinstance(body, list) else isinstance(body, LargeBatch)
    may_be_bulk = is_large or subject in ("imports", "undo") or request.method == "PATCH"
    deadline = written_at + min(1 + WAIT_FACTOR * seconds_to_write, LONGEST_WAIT_SECONDS) * may_be_bulk
    while True:
        task = request.app.state.backend.models.take_in_writes(request.path_params["dataset"])
        if (seconds := deadline - time.monotonic()) <= 0:
            return
        await asyncio.wait([asyncio.wrap_future(task.ended)], timeout=seconds)
        if task.began_at >= written_at:
            return
