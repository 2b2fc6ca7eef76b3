"""JSON replies."""

from typing import Any

import orjson
from fastapi import Response


class Reply(Response):
    """Sends plain values as they are. The route's `response_model` documents them, and the tests hold it to that."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return orjson.dumps(content, option=orjson.OPT_UTC_Z)
