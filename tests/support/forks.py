"""Starting a Python program as a fork of a process that has loaded whyrec, which spares it seconds of imports."""

import multiprocessing
import os
import runpy
import subprocess
import sys

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.preloaded"])


class ForkedProcess:
    """A process of its own, with the parts of `subprocess.Popen` that the tests use. `arguments` are Python's."""

    def __init__(self, arguments, environment, folder, output, errors):
        self._arguments = [str(argument) for argument in arguments]
        self._process = _FORKS.Process(target=_run, args=(self._arguments, environment, folder, output, errors))
        for path in (output, errors):
            path.write_text("")
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def _run(arguments, environment, folder, output, errors):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for path, descriptor in (output, 1), (errors, 2):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")
