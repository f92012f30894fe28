"""The examples in deploy/, run as they are, but with every address and path moved to this test."""

import ipaddress
import json
import os
import re
import shlex
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.drand_relay import Network, running_relay
from tests.support.postgres import free_port
from tests.support.programs import program
from tests.support.service import DEADLINE, clean_environment, strong_source, wait_until
from tests.support.witness import MockWitness

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNITS = ("bellbeacon-api.service", "bellbeacon-worker.service")


def example(name, places):
    """Without its comments. Each place must occur, and no outside address may be left."""
    text = re.sub(r"(?m)^ *#.*\n", "", (DEPLOY / name).read_text())
    for shipped, here in places.items():
        assert shipped in text, f"{name} no longer has {shipped}"
        text = text.replace(shipped, str(here))
    assert set(re.findall(r"https?://([\w.-]+)", text)) <= {"127.0.0.1", "bellbeacon"}
    assert all(each.startswith("127.0.0.1:") for each in re.findall(r"listen (\S+)", text))
    return text


class Outside:
    """Stand-ins on loopback for drand and for the witnesses of the shipped policy."""

    def __init__(self, folder, stack):
        network = Network()
        self.relay = stack.enter_context(running_relay(network))
        self.drand = folder / "drand.json"
        self.drand.write_text(json.dumps(network.info))
        self.witnesses, places = [], {}
        for name in ("first", "second", "third"):
            self.witnesses.append(witness := stack.enter_context(MockWitness(name)))
            places[f"{name.upper()}_KEY"] = witness.signer.key
            places[f"https://{name}.example.org"] = witness.url
        self.policy = folder / "witnesses.policy"
        self.policy.write_text(example("witnesses.policy", places))
        self.environment = {
            "BELLBEACON_DRAND_RELAYS": self.relay.url,
            "BELLBEACON_DRAND_DELAY": "1",
        }

    def wait_until_used(self):
        wait_until(lambda: self.relay.asked, "a question to drand")
        wait_until(lambda: all(each.latest for each in self.witnesses), "every cosignature")


def _write_certificate(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=loopback"), timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    (folder / "fullchain.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "privkey.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return folder / "fullchain.pem"


class Deployment:
    """nginx, and the commands of both systemd units with the shipped settings."""

    def __init__(self, folder, stack, environment):
        self._folder, self._stack, self._environment = folder, stack, environment
        self._beacon = stack.enter_context(ExitStack())
        self._api_port, self.plain_port, self._tls_port = free_port(), free_port(), free_port()
        self.origin = f"https://127.0.0.1:{self._tls_port}"
        self.url = f"{self.origin}/beacon"
        self.upstream = f"http://127.0.0.1:{self._api_port}"
        self.certificate = _write_certificate(folder)
        self._start_nginx()
        self.http = self.client()

    def client(self, address="127.0.0.1"):
        trust = ssl.create_default_context(cafile=self.certificate)
        transport = httpx.HTTPTransport(verify=trust, local_address=address)
        client = httpx.Client(base_url=self.url, transport=transport, timeout=DEADLINE + 10)
        return self._stack.enter_context(client)

    def _run(self, stack, command, **options):
        process = stack.enter_context(subprocess.Popen(command, cwd=self._folder, **options))
        stack.callback(process.terminate)
        return process

    def _start_nginx(self):
        places = {
            "127.0.0.1:8000": f"127.0.0.1:{self._api_port}",
            "listen 80;": f"listen 127.0.0.1:{self.plain_port};",
            "listen 443": f"listen 127.0.0.1:{self._tls_port}",
            "listen [::]:80;": "",
            "listen [::]:443 ssl http2;": "",
            "https://www.example.org": self.origin,
            "/etc/ssl/bellbeacon": self._folder,
            "/var/lib/nginx": self._folder,
        }
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        # Under root, the workers would otherwise become a user who cannot enter this folder.
        user = "user root;" if os.geteuid() == 0 else ""
        (self._folder / "nginx.conf").write_text(
            f"{user} daemon off; pid nginx.pid; events {{ worker_connections 4096; }}\n"
            f"http {{ access_log off; {temporary}\n{example('nginx.conf', places)} }}"
        )
        command = [program("nginx"), "-p", self._folder, "-c", "nginx.conf", "-e", "stderr"]
        nginx = self._run(self._stack, command)

        def listening():
            assert nginx.poll() is None, "nginx exited"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self._tls_port)) == 0

        wait_until(listening, "nginx")

    def start_chain(self, database_url):
        """Stop the beacon if one runs, and start a new one behind the same nginx."""
        self._beacon.close()
        home = self._folder / database_url.rpartition("/")[2]
        home.mkdir()
        self.outside = Outside(home, self._beacon)
        places = {
            "https://www.example.org": self.origin,
            "postgresql:///bellbeacon?host=/run/postgresql": database_url,
            "/var/lib/bellbeacon-mirror": home / "mirror",
            "/var/lib/bellbeacon": home / "data",
            "/etc/bellbeacon/witnesses.policy": self.outside.policy,
            "port = 8000": f"port = {self._api_port}",
            "quicknet": self.outside.drand,
        }
        (home / "bellbeacon.toml").write_text(example("bellbeacon.toml", places))
        self._environment["BELLBEACON_SOURCE"] = strong_source(home)
        processes = [self._start_unit(unit, {"/etc/bellbeacon": home}) for unit in UNITS]

        def ready():
            assert all(process.poll() is None for process in processes), "the beacon exited"
            answer = self.http.get("/healthz")
            return answer.is_success and answer.json()["status"] == "ok"

        wait_until(ready, "the beacon")

    def start_mirror(self, folder):
        places = {
            "http://127.0.0.1:8000": self.upstream,
            "/var/lib/bellbeacon-mirror": folder,
        }
        return self._start_unit("bellbeacon-mirror.service", places)

    def _start_unit(self, unit, places):
        text = example(unit, {"/opt/bellbeacon/bin": Path(sys.executable).parent, **places})
        given = dict(re.findall(r"(?m)^Environment=(BELLBEACON_\w+)=(.*)", text))
        environment = clean_environment(**given, **self.outside.environment, **self._environment)
        command = shlex.split(re.search(r"(?m)^ExecStart=(.*)", text)[1])
        return self._run(self._beacon, command, env=environment)


@contextmanager
def deployed(folder, database_url, **settings):
    quick = {"period": 0, "method": "pef", "calibration_trials": 100_000, **settings}
    environment = {f"BELLBEACON_{name.upper()}": str(value) for name, value in quick.items()}
    with ExitStack() as stack:
        deployment = Deployment(folder, stack, environment)
        deployment.start_chain(database_url)
        yield deployment
