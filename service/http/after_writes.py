"""Taking a write into the process's state at the writer's cost, so that the next reader does not pay for it."""

import asyncio

from fastapi import Request

FEW_EVENTS = 10
"""Fewer are left to the next request, since a task would cost as much as their write."""
FEW_RECORDS = 100
"""The reply to a write of no more does not wait."""
WAIT_FACTOR = 5
LONGEST_WAIT_SECONDS = 30


async def take_in(request: Request, seconds_to_write: float) -> None:
    """Wait for the state to follow a write: for a second, and a few times as long as the write itself took."""
    records = getattr(request, "parsed", None)
    count = len(records) if isinstance(records, list) else None
    if count is not None and count < FEW_EVENTS and request.scope["path"].endswith("/interactions"):
        return
    task = request.app.state.backend.models.take_in_writes(request.path_params["dataset"])
    if count is None or count > FEW_RECORDS:
        seconds = min(1 + WAIT_FACTOR * seconds_to_write, LONGEST_WAIT_SECONDS)
        await asyncio.wait([asyncio.wrap_future(task.ended)], timeout=seconds)
