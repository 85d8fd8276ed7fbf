"""Commands that run in the background, and a night that hangs."""

import os
import subprocess
from contextlib import contextmanager, suppress

import psutil

from flows.runtime.own_server import starting_server
from tests.support import ROOT, small_night, text_file

QUICK = ("--set", "run.settle_s=0", "--no-report")


@contextmanager
def started(arguments, **options):
    """A process of our own, ended with all its children whatever happens."""
    with subprocess.Popen(
        [*map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            for own in family(process) if process.poll() is None else ():
                with suppress(psutil.NoSuchProcess):
                    own.kill()


@contextmanager
def disposable_server(folder):
    """With a database of its own. It is killed in the end, since a test may have stopped it."""
    with starting_server(database=folder / "prefect.db") as server:
        try:
            server.wait_until_up()
            yield server
        finally:
            server.process.kill()


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def all_gone(processes):
    with suppress(psutil.NoSuchProcess):
        return all(
            not process.is_running() or process.status() == psutil.STATUS_ZOMBIE for process in processes
        )


def unstick(manifest):
    small_night(manifest.with_name("new.edf")).replace(manifest.with_name("b.edf"))


def writing_end(pipe):
    """Opens only once a worker is reading from it."""
    with suppress(OSError):
        return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)


def failing_once(folder):
    """Variables under which the first read of an EDF fails, and leaves the mark `failed` in the folder."""
    hook = (
        "import errno, os, sys\n"
        "def fail_once(event, arguments):\n"
        f"    if event == 'mmap.__new__' and not os.path.exists(mark := {str(folder / 'failed')!r}):\n"
        "        os.mkdir(mark)\n        raise OSError(errno.EIO, 'Input/output error')\n"
        "sys.addaudithook(fail_once)\n"
    )
    text_file(folder / "sitecustomize.py", hook)
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
