import os
import signal
import sys
from contextlib import closing
from dataclasses import dataclass

import pytest
from structlog.testing import capture_logs

from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User
from store.domain.settings import Settings
from store.sql.schema import open_database
from store.training.jobs import JobRequest
from store.writing.writes import write_records
from tests.support import shop
from tests.support.processes import Deployment
from whyrec.cli import main
from worker.foreground import train_here

UNSAFE_TITLE = "[bold]Tea\x1b[2J\n\u202e"


@dataclass
class CommandResult:
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def deployment(tmp_path_factory):
    """A deployment with the generated shop and its model. Tests that write use a dataset of their own."""
    deployment = Deployment(tmp_path_factory.mktemp("cli"))
    settings = Settings(**deployment.settings)
    shapes = {Kind.INTERACTIONS: Interaction, Kind.USERS: User, Kind.ITEMS: Item, Kind.USER_EDGES: Edge}
    with closing(open_database(settings)) as db:
        for kind, records in shop.records().items():
            write_records(db, "default", Kind(kind), [shapes[kind](**record) for record in records])
        write_records(
            db, "default", Kind.ITEMS, [Item(item_id=item, title=UNSAFE_TITLE) for item in shop.items_in("tea")]
        )
    train_here(settings, "default", JobRequest("one-class", {"rank": 8, "measure": False}, False), lambda *_: None)
    with closing(deployment):
        yield deployment


@pytest.fixture
def whyrec(deployment, tmp_path, monkeypatch, capfd):
    """Runs the command in this process, which spares each test a second of imports."""
    monkeypatch.setenv("WHYREC_DATA_DIR", str(deployment.settings["data_dir"]))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("store.domain.logs.configure_logs", lambda level: None)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def run(*arguments):
        capfd.readouterr()
        with monkeypatch.context() as patch, os.fdopen(os.dup(1), "w") as output, capture_logs():
            patch.setattr(sys, "argv", ["whyrec", *map(str, arguments)])
            patch.setattr(sys, "stdout", output)
            with pytest.raises(SystemExit) as ended:
                main()
        return CommandResult(ended.value.code, *capfd.readouterr())

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
