"""The unit that feeds rngd."""

import re
import subprocess
import sys

from tests.support.deployment import DEPLOY
from tests.support.forked import ForkedService
from tests.support.programs import program
from tests.support.service import DEADLINE, clean_environment

UNIT = "rngd-bellbeacon.service"


def test_systemd_understands_every_line():
    verify = [program("systemd-analyze"), "verify", "--man=no", DEPLOY / UNIT]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert done.returncode == 0 and UNIT not in done.stdout + done.stderr


def test_it_ends_with_its_client_and_takes_no_simulated_bytes(tmp_path):
    line = re.search(r"ExecStart=/bin/bash -c '(.*)'", (DEPLOY / UNIT).read_text())[1]
    line = line.replace("$$", "$").replace("/opt/bellbeacon", sys.prefix)
    line = re.sub(r"/usr/sbin/rngd[^)]*", "cat", line)
    with ForkedService(tmp_path, reserve_bits=4096) as service:
        environment = clean_environment(
            BEACON_URL=service.url,
            BEACON_CHAIN=service.http.get("/v1/info").json()["chain"],
            BELLBEACON_API_KEY=service.create_key(),
        )
        done = subprocess.run(
            ["bash", "-c", line], env=environment, capture_output=True, timeout=DEADLINE
        )
    assert (done.returncode, done.stdout) == (1, b"") and b"no hardware source" in done.stderr
