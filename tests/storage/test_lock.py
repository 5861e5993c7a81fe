"""One writer for a store on a disk, whether or not the disk has locks."""

import errno
import fcntl
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
from support import job, trade

import riskbatch
from riskbatch.storage import lease
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked

JOB = job([trade("swap", "2027-06-17", "2037-06-17", 0.03)])
DIES_HOLDING = """
import errno, fcntl, os, sys
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked
def flock(*_):
    raise OSError(errno.ENOSYS, "no locks")
fcntl.flock = flock
with locked(Location.of(sys.argv[1])):
    os._exit(0)
"""


def without_locks(monkeypatch, code=errno.ENOSYS):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


def lease_of_another_host(age, **more):
    return json.dumps({"token": "other", "host": "another host", "pid": 1, "time": time.time() - age, **more})


def is_refused(store):
    try:
        with locked(store):
            return False
    except riskbatch.RunError as error:
        return "another run is writing" in str(error)


@pytest.fixture
def store(tmp_path):
    return Location.of(tmp_path / "out")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_takes_one_run_and_no_second(code, store, tmp_path, monkeypatch):
    without_locks(monkeypatch, code)
    with locked(store), pytest.raises(riskbatch.RunError, match="another run is writing"):
        riskbatch.run(JOB, store.path)
    assert riskbatch.run(JOB, store.path).status.item() == "ok"
    assert os.listdir(tmp_path) == ["out"]


def test_hosts_with_and_without_locks_keep_each_other_out(store, monkeypatch):
    with locked(store):
        without_locks(monkeypatch)
        assert is_refused(store)
        monkeypatch.undo()
        assert is_refused(store)
    without_locks(monkeypatch)
    with locked(store):
        monkeypatch.undo()
        assert is_refused(store)


def test_a_dead_run_on_this_host_holds_nothing(store, tmp_path, monkeypatch):
    subprocess.run([sys.executable, "-c", DIES_HOLDING, store.path], check=True)
    assert (tmp_path / ".out.lease").exists()
    without_locks(monkeypatch)
    assert not is_refused(store)


def test_a_dead_run_on_another_host_holds_until_its_lock_or_its_lease_ends(store, tmp_path, monkeypatch):
    file = tmp_path / ".out.lease"
    file.write_text(lease_of_another_host(0, locked=True))
    assert not is_refused(store)
    without_locks(monkeypatch)
    for age, expected in ((50, True), (61, False)):
        file.write_text(lease_of_another_host(age, locked=True))
        assert is_refused(store) == expected


def test_a_run_that_died_while_it_wrote_its_lease_does_not_block_for_ever(store, tmp_path, monkeypatch):
    without_locks(monkeypatch)
    for name in (".out.lease", ".out.lease.e3b0c44298fc1c14"):  # the second is a claim on the empty first
        (tmp_path / name).touch()
        assert is_refused(store)
        os.utime(tmp_path / name, (time.time() - 61,) * 2)
    assert not is_refused(store)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("is_dead_one_there", [False, True])
def test_of_runs_that_start_together_one_writes(is_dead_one_there, store, tmp_path, monkeypatch):
    without_locks(monkeypatch)
    together, holders = threading.Barrier(4, timeout=60), []

    def compete(number):
        together.wait()
        with ExitStack() as held:
            with suppress(riskbatch.RunError):
                holders.append((number, held.enter_context(locked(store))))
            together.wait()

    with ThreadPoolExecutor(4) as pool:
        for race in range(30):
            if is_dead_one_there:
                (tmp_path / ".out.lease").write_text(lease_of_another_host(61))
            list(pool.map(compete, [race] * 4))
    assert [race for race, _ in holders] == list(range(30))


def test_a_run_renews_its_lease_and_writes_nothing_once_it_is_lost(store, tmp_path, monkeypatch):
    without_locks(monkeypatch)
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 0.05)
    file = tmp_path / ".out.lease"
    with locked(store):
        first, deadline = file.read_text(), time.monotonic() + 30
        while file.read_text() == first:
            assert time.monotonic() < deadline
            time.sleep(0.01)
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 10)
    with locked(store) as held:
        file.write_text(theirs := lease_of_another_host(0))
        for write in (lambda: held.write("a", b""), lambda: held.write_all({"a": b""})):
            with pytest.raises(riskbatch.RunError, match="lost its lease"):
                write()
    assert (os.listdir(tmp_path), file.read_text()) == ([file.name], theirs)


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_store_whose_parent_cannot_be_written_is_held_from_inside(has_locks, store, tmp_path, monkeypatch):
    """The parent's mode would not stop root, so the question is answered for it, and the parent is watched."""
    os.mkdir(store.path)
    access, before = os.access, tmp_path.stat().st_mtime_ns
    if not has_locks:
        without_locks(monkeypatch)
    with monkeypatch.context() as patched:
        patched.setattr(os, "access", lambda path, *rest, **keys: path != str(tmp_path) and access(path, *rest, **keys))
        assert riskbatch.run(JOB, store.path).status.item() == "ok"
        assert tmp_path.stat().st_mtime_ns == before
        with locked(store):
            assert is_refused(store)
            patched.undo()
            assert is_refused(store)  # as a user who may write beside it
    assert not [name for name in os.listdir(store.path) if name.startswith(".")]
