"""A disk that fills up under the database, the model cache, the temporary folder and the logs."""

import os
import resource
import signal
import subprocess
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

from tests.faults.deployment import ShopDeployment, await_freeze
from tests.faults.traffic import Traffic
from tests.support.servers import wait_until

ROWS = "user_id,item_id,type\n" + "".join(f"late{number},i1,late\n" for number in range(2000))


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """A small file system of its own, where this user may mount one."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path], capture_output=True)
    yield tmp_path
    if mounted.returncode == 0:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


@contextmanager
def full(disk, processes):
    """Where the folder is not a file system of its own, a limit on the size of files stands in for it."""
    if os.path.ismount(disk):
        with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
            while filler.write(bytes(2**16)):
                pass
        yield
        (disk / "filler").unlink()
    else:
        limited = [psutil.Process(process.pid) for process in processes]
        for process in limited:
            process.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        yield
        for process in limited:
            process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


def test_full_disk_refuses_writes_but_serves_and_all_resumes_once_there_is_room(disk):
    with closing(ShopDeployment(disk)) as deployment:
        api = deployment.open().api
        job, worker = deployment.submit_job(), deployment.start_with_fault(signal.SIGSTOP, "training", "worker")
        await_freeze(worker)
        with Traffic(api) as traffic:
            traffic.await_success()
            with full(disk, [deployment.server, worker]):
                wait_until(lambda: traffic.writes[-5:] == [503] * 5, what="refusals")
                worker.send_signal(signal.SIGCONT)
                upload = api.http.post(f"{api.root}/imports", content=ROWS)
                assert (upload.status_code, "Retry-After" in upload.headers) == (503, True)
                assert "disk" in api.post("/users", [{"user_id": "late"}], status=503)["detail"]
                reads = len(traffic.reads)
                wait_until(lambda: len(traffic.reads) > reads + 60, what="reads")
                assert traffic.versions == {1}
            assert deployment.await_version(job) == 2
        assert set(traffic.reads) == {200}
        assert api.get("/interactions", type="late")["interactions"] == []
        assert api.http.post(f"{api.root}/imports", content=ROWS).json()["imported"] == 2000
        assert worker.poll() is None
        deployment.assert_no_crash()
