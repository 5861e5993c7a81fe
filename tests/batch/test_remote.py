"""A cluster behind mutual TLS, on loopback."""

import subprocess

import psutil
import pytest
from support import ROOT, job, trade, write_job

from benchmarks.processes import Processes

SCRIPT = ROOT / "deploy/tls_cluster.sh"
JOB = job([trade("swap", "2027-06-17", "2037-06-17", 0.03)])
CLIENT = "import sys; from distributed import Client; Client(sys.argv[1], timeout=3).nthreads()"
NO_CERTIFICATE = """
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[2])
context.check_hostname = False
with context.wrap_socket(socket.create_connection(("127.0.0.1", int(sys.argv[1])), 10)) as connection:
    sys.exit(0 if connection.recv(1) else "closed")
"""


@pytest.mark.slow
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
