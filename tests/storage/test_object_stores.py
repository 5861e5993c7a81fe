"""Stores on S3, with a server on loopback."""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from support import command, job, trade

import riskbatch
from benchmarks.processes import Processes, free_port, is_listening, wait_for
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked

JOB = job([trade("swap", "2027-06-17", "2037-06-17", 0.03)])
SECRET = "dummy-secret-key"
# One request at a time: S3 checks a write's condition and makes it in one step, and moto's threads would not.
SERVER = """
import sys
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple
run_simple("127.0.0.1", int(sys.argv[1]), DomainDispatcherApplication(create_backend_app), threaded=False)
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("s3"), free_port()
    settings = {
        "AWS_ACCESS_KEY_ID": "dummy-key-id",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_CONFIG_FILE": str(folder / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "none"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patched, Processes(folder) as processes:
        for name, value in settings.items():
            patched.setenv(name, value)
        processes.start(sys.executable, "-c", SERVER, port)
        wait_for(lambda: is_listening(port))
        yield fsspec.filesystem("s3", use_listings_cache=False)


def lease_of_another(age):
    return json.dumps({"token": "other", "host": "another host", "pid": 1, "time": time.time() - age}).encode()


def contents(fs, path):
    return {name: fs.info(name)["ETag"] for name in fs.find(path)}


@pytest.mark.slow
def test_a_store_on_s3(server, monkeypatch):
    fs, url = server, "s3://books/night.zarr"
    with pytest.raises(riskbatch.RunError, match=r"cannot write to s3://books/night\.zarr"):
        riskbatch.run(JOB, url)
    fs.mkdir("books")

    lease = {"token": "other", "host": "another host", "pid": 1, "time": time.time()}
    fs.pipe_file("books/night.zarr.lock", json.dumps(lease).encode())
    with pytest.raises(riskbatch.RunError, match="another run"):
        riskbatch.run(JOB, url)
    fs.pipe_file("books/night.zarr.lock", b"")
    with pytest.raises(riskbatch.RunError, match=r"night\.zarr\.lock is in the way"):
        riskbatch.run(JOB, url)
    fs.pipe_file("books/night.zarr.lock", json.dumps(lease | {"time": time.time() - 61}).encode())

    write = type(fs)._pipe_file

    async def failing(self, path, *arguments, **options):
        if "/pv/c/" in path:
            raise OSError(f"no answer from http://key:{SECRET}@127.0.0.1/?Signature={SECRET}")
        return await write(self, path, *arguments, **options)

    with monkeypatch.context() as patched:
        patched.setattr(type(fs), "_pipe_file", failing)
        with pytest.raises(riskbatch.RunError, match=r"no answer.*--resume") as caught:
            riskbatch.run(JOB, url)
    assert SECRET not in str(caught.value)
    with pytest.raises(riskbatch.RunError, match="unfinished"):
        riskbatch.open_results(url)

    found = riskbatch.run(JOB, url, resume=True)
    assert found.pv.values.tobytes() == riskbatch.run(JOB).pv.values.tobytes()
    assert riskbatch.run(JOB | {"risk": ["delta"]}, url, overwrite=True).delta > 0
    assert fs.ls("books") == ["books/night.zarr"]
    assert not any(b"dummy-" in content for content in fs.cat(fs.find("books")).values())
    verify = command("verify", url)
    assert verify.returncode == 0, verify.stderr
    fs.rm_file("books/night.zarr/pv/c/0/0/0")
    with pytest.raises(riskbatch.RunError, match="pv/c/0/0/0 is missing"):
        riskbatch.open_results(url).pv.load()


@pytest.mark.slow
def test_a_name_with_wildcards_touches_no_neighbour(server):
    server.mkdir("patterns")
    neighbours = [
        f"patterns/day1-x-y.zarr{end}"
        for end in ("/pv/c/0/0/0", "/zarr.json", "/journal/progress.json", ".new/zarr.json")
    ]
    server.pipe(dict.fromkeys(neighbours, b"theirs"))
    for risk in ([], ["delta"]):
        results = riskbatch.run(JOB | {"risk": risk}, "s3://patterns/day[12]-*-?.zarr", overwrite=True)
    assert results.delta > 0
    assert [server.cat_file(name) for name in neighbours] == [b"theirs"] * 4
    assert {name.split("/")[1] for name in server.find("patterns")} == {
        "day1-x-y.zarr",
        "day1-x-y.zarr.new",
        "day[12]-*-?.zarr",
    }


@pytest.mark.parametrize(
    ("protocol", "races"), [pytest.param("s3", 200, marks=pytest.mark.slow), ("s3", 20), ("memory", 20)]
)
def test_a_dead_lease_goes_to_one_run(server, protocol, races):
    location, barrier = Location.of(f"{protocol}://races/store.zarr"), threading.Barrier(2, timeout=60)
    location.fs.makedirs("races", exist_ok=True)

    def takes_it(delay):
        barrier.wait()
        time.sleep(delay)
        try:
            with locked(location):
                barrier.wait()
        except riskbatch.RunError:
            barrier.wait()
            return False
        return True

    with ThreadPoolExecutor(2) as pool:
        for race in range(races):
            location.fs.pipe_file(f"{location.path}.lock", lease_of_another(61))
            assert sum(pool.map(takes_it, [0, race % 20 / 1000])) == 1


def test_a_run_that_has_lost_its_lease_writes_nothing_more(server, monkeypatch):
    server.mkdir("taken")
    write, then = Location.write, {}

    def write_and_lose(self, name, content):
        write(self, name, content)
        if name.endswith(".zip") and not then:  # its first entry in the journal
            server.pipe_file("taken/store.zarr.lock", lease_of_another(0))
            then.update(contents(server, "taken"))

    monkeypatch.setattr(Location, "write", write_and_lose)
    with pytest.raises(riskbatch.RunError, match="lost its lease"):
        riskbatch.run(JOB, "s3://taken/store.zarr")
    assert contents(server, "taken") == then
