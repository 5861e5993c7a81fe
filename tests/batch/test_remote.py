"""A cluster behind mutual TLS, and a store on S3. Both are on loopback."""

import json
import subprocess
import time

import fsspec
import psutil
import pytest
from support import ROOT, job, trade, write_job

import riskbatch
from benchmarks.processes import Processes, free_port, is_listening, wait_for

SCRIPT = ROOT / "deploy/tls_cluster.sh"
JOB = job([trade("swap", "2027-06-17", "2037-06-17", 0.03)])
SECRET = "dummy-secret-key"
CLIENT = "import sys; from distributed import Client; Client(sys.argv[1], timeout=3).nthreads()"
NO_CERTIFICATE = """
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[2])
context.check_hostname = False
with context.wrap_socket(socket.create_connection(("127.0.0.1", int(sys.argv[1])), 10)) as connection:
    sys.exit(0 if connection.recv(1) else "closed")
"""


def test_the_tls_script_serves_its_own_clients_and_no_others(tmp_path):
    for name in ("keys", "strangers"):
        subprocess.run([SCRIPT, "certificates", tmp_path / name], check=True, capture_output=True)
    keys, file = tmp_path / "keys", write_job(tmp_path / "job", JOB)
    (tmp_path / "strangers/ca.pem").write_bytes((keys / "ca.pem").read_bytes())
    with Processes(tmp_path) as processes:
        address = f"tls://127.0.0.1:{processes.port}"
        servers = [
            processes.start(SCRIPT, "scheduler", keys, "127.0.0.1", processes.port),
            processes.start(SCRIPT, "worker", keys, "127.0.0.1", address, 1),
        ]
        run = "riskbatch", "run", file, "--scheduler", address, "--out"
        driver = processes.start(SCRIPT, "client", keys, *run, tmp_path / "out")
        assert driver.wait(90) == 0, driver.log.read_text()
        family = [each for server in servers for each in (server, *server.children(recursive=True))]
        assert {c.laddr.ip for each in family for c in each.net_connections() if c.status == psutil.CONN_LISTEN} == {
            "127.0.0.1"
        }

        bare = processes.start("python", "-c", NO_CERTIFICATE, processes.port, keys / "ca.pem")
        stranger = processes.start(SCRIPT, "client", tmp_path / "strangers", "python", "-c", CLIENT, address)
        plain = processes.start("python", "-c", CLIENT, processes.address)
        unset = processes.start(*run, tmp_path / "refused")
        assert [each.wait(60) for each in (bare, stranger, plain, unset)] == [1] * 4
        assert "closed" in bare.log.read_text() or "ssl.SSL" in bare.log.read_text()
        assert "cannot reach the scheduler" in unset.log.read_text()


def test_a_store_on_s3(tmp_path, client, monkeypatch):
    port = free_port()
    settings = {
        "AWS_ACCESS_KEY_ID": "dummy-key-id",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with Processes(tmp_path) as processes:
        processes.start("moto_server", "-H", "127.0.0.1", "-p", port)
        wait_for(lambda: is_listening(port))
        fs, url = fsspec.filesystem("s3", use_listings_cache=False), "s3://books/night.zarr"
        with pytest.raises(riskbatch.RunError, match=r"cannot write to s3://books/night\.zarr"):
            riskbatch.run(JOB, url, client)
        fs.mkdir("books")

        lease = {"token": "other", "host": "another host", "pid": 1, "time": time.time()}
        fs.pipe_file("books/night.zarr.lock", json.dumps(lease).encode())
        with pytest.raises(riskbatch.RunError, match="another run"):
            riskbatch.run(JOB, url, client)
        fs.pipe_file("books/night.zarr.lock", json.dumps(lease | {"time": time.time() - 61}).encode())

        write = type(fs)._pipe_file

        async def failing(self, path, *arguments, **options):
            if "/pv/c/" in path:
                raise OSError(f"no answer from http://key:{SECRET}@127.0.0.1/?Signature={SECRET}")
            return await write(self, path, *arguments, **options)

        with monkeypatch.context() as patched:
            patched.setattr(type(fs), "_pipe_file", failing)
            with pytest.raises(riskbatch.RunError, match=r"no answer.*--resume") as caught:
                riskbatch.run(JOB, url, client)
        assert SECRET not in str(caught.value)
        with pytest.raises(riskbatch.RunError, match="unfinished"):
            riskbatch.open_results(url)

        found = riskbatch.run(JOB, url, client, resume=True)
        assert found.pv.values.tobytes() == riskbatch.run(JOB, client=client).pv.values.tobytes()
        assert riskbatch.run(JOB | {"risk": ["delta"]}, url, client, overwrite=True).delta > 0
        assert fs.ls("books") == ["books/night.zarr"]
        assert not any(b"dummy-" in content for content in fs.cat(fs.find("books")).values())
        verify = processes.start("riskbatch", "verify", url)
        assert verify.wait(90) == 0, verify.log.read_text()
