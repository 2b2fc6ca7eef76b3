"""What only a real process shows: its start, its terminal, its pipes and its signals."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

from store.domain.settings import Settings
from store.sql.datasets import get_dataset
from store.sql.schema import open_database
from store.training.jobs import list_jobs
from tests.support.servers import wait_until

HEAVY = {"numpy", "pyarrow", "sqlalchemy", "fastapi", "httpx", "numba", "rich", "structlog"}


def start(deployment, *arguments, variables=(), **streams):
    environment = deployment.environment() | {"PYTHONUNBUFFERED": "", "TERM": "xterm"} | dict(variables)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([sys.executable, "-m", "whyrec", *map(str, arguments)], env=environment, **streams)


def test_help_loads_no_heavy_library(embedded):
    process = start(embedded, "--help", variables={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = set(re.findall(r"\| +(\w+)", process.communicate()[1].decode()))
    assert "typer" in loaded
    assert loaded & HEAVY == set()


def test_progress_is_drawn_on_a_terminal_and_stays_out_of_the_output(deployment, tmp_path):
    (path := tmp_path / "orders.csv").write_text("user_id,item_id\nann,tea\n")
    ours, theirs = pty.openpty()
    process = start(deployment, "import", path, "--dataset", "drawn", "--json", stderr=theirs)
    os.close(theirs)
    screen = b""
    with os.fdopen(ours, "rb", 0) as terminal, suppress(OSError):
        while piece := terminal.read(4096):
            screen += piece
    assert re.search(rb"Storing.*0:00:", screen)
    assert process.communicate()[0].startswith(b'{\n  "file": "orders.csv"')


@pytest.mark.parametrize("arguments", [("export", "interactions"), ("keys", "list")])
def test_a_closed_pipe_ends_the_command_quietly(deployment, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    process = start(deployment, *arguments, stdout=writing)
    os.close(writing)
    assert (process.communicate()[1], process.returncode) == (b"", 1)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="There is no /dev/full.")
def test_a_full_disk_is_named_once(deployment):
    with Path("/dev/full").open("wb") as full:
        process = start(deployment, "keys", "list", stdout=full)
    assert (process.communicate()[1], process.returncode) == (b"whyrec: No space left on device.\n", 1)


def test_an_export_to_a_named_pipe_leaves_it_a_pipe(deployment, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert deployment.run("export", "user-edges", "--output", pipe).returncode == 0
        assert reader.read().startswith(b"source,target,weight\n")
    assert pipe.is_fifo()


def test_a_terminal_with_no_unicode_still_gets_its_bars(deployment):
    process = start(deployment, "recommend", "u1", "--explain", variables={"PYTHONIOENCODING": "ascii"})
    assert b"|###" in process.communicate()[0]
    assert process.returncode == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_training_cancels_its_job_and_keeps_the_old_model(deployment, number):
    with closing(open_database(Settings(**deployment.settings))) as db:
        dataset = get_dataset(db, "default")
        process = deployment.start("train", "--no-tune", "--set", "rank=512", "--set", "iterations=1000")
        wait_until(lambda: list_jobs(db, dataset, 1)[0].stage == "training")
        process.send_signal(number)
        assert (process.wait(60), process.log.read_text()) == (128 + number, "whyrec: Interrupted.\n")
        assert (list_jobs(db, dataset, 1)[0].status, get_dataset(db, "default").active_model) == ("cancelled", 1)
