"""Replaying the requests that a fixture recorded, and comparing the replies."""

import gzip
import json
from pathlib import Path

import pytest

FIXTURES = Path(__file__).with_name("fixtures")
RELEASE = FIXTURES / "release-0.1.0"
ADMIN_KEY = "admin"


def read(path):
    """Return a fixture file's bytes, unpacked if it is compressed."""
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def unpack(fixture, folder):
    """Make `folder` a data folder that holds the fixture's SQLite database, and return that file."""
    folder.mkdir(parents=True, exist_ok=True)
    database = folder / "whyrec.db"
    database.write_bytes(read(fixture / "whyrec.db.gz"))
    return database


def assert_holds(found, expected, place):
    """A reply may gain fields, and its numbers may differ by another processor's rounding."""
    if isinstance(expected, dict):
        for name, part in expected.items():
            assert name in found, f"{place}.{name} is gone"
            assert_holds(found[name], part, f"{place}.{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert found == (pytest.approx(expected, rel=1e-3, abs=1e-4) if type(expected) is float else expected), place


def assert_gives_answers(http, answers):
    """Send the requests in the file `answers`, in its order: some activate the model that the next ones ask."""
    exchanges = [json.loads(line) for line in read(answers).splitlines()]
    assert exchanges
    for number, exchange in enumerate(exchanges, 1):
        headers = {"Authorization": f"Bearer {exchange['key'] or ADMIN_KEY}"}
        reply = http.request(exchange["method"], exchange["path"], json=exchange["body"], headers=headers)
        place = f"line {number}: {exchange['method']} {exchange['path']} {exchange['body'] or ''} reply"
        assert reply.status_code == exchange.get("status", 200), f"{place}: {reply.text}"
        is_export = "/exports/" in exchange["path"]
        found = [json.loads(line) for line in reply.content.splitlines()] if is_export else reply.json()
        assert_holds(found, exchange["reply"], place)
