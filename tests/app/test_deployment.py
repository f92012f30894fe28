"""The Dockerfile and the Compose file, as far as they can be checked without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack, closing
from importlib.resources import files
from pathlib import Path

import httpx
import jsonschema
import pytest
import yaml

from bellbeacon import audit_round, verify_chain
from tests.support.deployment import Outside
from tests.support.postgres import Postgres, free_port
from tests.support.service import DEADLINE, strong_source, wait_until
from tests.support.symptoms import metric

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
PRODUCTION = yaml.safe_load((ROOT / "deploy/compose.production.yml").read_text())
MANUAL = (ROOT / "docs/guides/recover-a-beacon.md").read_text()
DOCKERFILE = (ROOT / "Dockerfile").read_text()
MIRROR = "/var/lib/bellbeacon-mirror"
PASSWORD = "p@ss/w:rd%"
REQUIRED_PASSWORD = re.compile(r"\$\{POSTGRES_PASSWORD:\?[^}]+\}")


def instructions(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)


IMAGE_ENVIRONMENT = dict(line.split("=", 1) for line in instructions("ENV"))
COPIED = [
    name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]
]


def test_the_compose_file_fits_the_compose_schema():
    schema = files("check_jsonschema") / "builtin_schemas" / "vendor" / "compose-spec.json"
    for document in (COMPOSE, PRODUCTION):
        jsonschema.validate(document, json.loads(schema.read_text()))


def test_no_root_no_default_password_and_the_key_only_in_the_worker():
    assert instructions("USER") == ["10001:10001"]
    users = {name: service.get("user") for name, service in SERVICES.items()}
    assert users == dict.fromkeys(SERVICES) | {"database": "postgres", "backup": "postgres"}
    assert SERVICES["mirror"]["environment"] == {} and SERVICES["mirror"]["env_file"] == []
    for service in (SERVICES[name] for name in SERVICES.keys() - {"mirror"}):
        (password,) = (text for name, text in service["environment"].items() if "PASSWORD" in name)
        assert REQUIRED_PASSWORD.fullmatch(password)
    assert SERVICES["worker"]["volumes"] == [
        f"worker:{IMAGE_ENVIRONMENT['BELLBEACON_DATA_DIR']}",
        f"mirror:{MIRROR}:ro",
    ]
    assert not any("profiles" in service for service in SERVICES.values())
    assert "volumes" not in SERVICES["api"]
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert published == ["127.0.0.1:8000:8000"]


def test_the_build_context_holds_what_is_copied_and_nothing_else():
    rules = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert rules[0] == "*"
    assert {rule[1:] for rule in rules if rule.startswith("!")} == set(COPIED)


def installed_wheel(folder):
    """A folder with the wheel that the Dockerfile's files build, unpacked."""
    context = folder / "context"
    context.mkdir()
    for name in COPIED:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, context / name, ignore=shutil.ignore_patterns("__py*", "node_modules")
            )
        else:
            shutil.copy(ROOT / name, context)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run(build, cwd=context, check=True, capture_output=True)
    with zipfile.ZipFile(next(context.glob("dist/*.whl"))) as wheel:
        wheel.extractall(folder / "installed")
    return folder / "installed"


class Containers:
    """Runs a service's own words as a process. Only hosts, ports and paths are replaced."""

    def __init__(self, folder, postgres, dot_env, stack):
        self._folder, self._stack, self._dot_env = folder, stack, dot_env
        self.port = free_port()
        self._postgres = postgres
        self.mirror = Path(f"{folder}/mirror{MIRROR}")
        self.outside = Outside(folder, stack)
        (mount,) = PRODUCTION["services"]["worker"]["volumes"]
        shipped, mounted, _ = mount.split(":")
        assert (ROOT / shipped).exists()
        self._places = {
            mounted: str(self.outside.policy),
            "quicknet": str(self.outside.drand),
            "api:8000": f"127.0.0.1:{self.port}",
            "/backup.sh": str(ROOT / "deploy/backup.sh"),
            " /var/lib/postgresql/data": f" {folder}",
            "&& sleep 86400 || sleep 3600;": "; exit;",
            "database:5432": f"127.0.0.1:{postgres.port}",
            "--port=5432": f"--port={postgres.port}",
            "127.0.0.1:8000": f"127.0.0.1:{self.port}",
            "0.0.0.0": "127.0.0.1",
            "/opt/bellbeacon/bin:$PATH": os.pathsep.join(
                map(str, (Path(sys.executable).parent, postgres.bin, os.defpath))
            ),
        }
        self._outside = {"BELLBEACON_PORT": str(self.port), "PYTHONPATH": installed_wheel(folder)}
        self._outside |= self.outside.environment

    def _placed(self, service, text):
        if text == MIRROR:
            return str(self.mirror)
        if text.startswith(("/var/", "/tmp/")):
            return f"{self._folder / service}{text}"
        for inside, outside in self._places.items():
            text = text.replace(inside, outside)
        return REQUIRED_PASSWORD.sub(PASSWORD, text)

    def _options(self, service, words):
        given = IMAGE_ENVIRONMENT | SERVICES[service]["environment"]
        given |= PRODUCTION["services"].get(service, {}).get("environment", {})
        environment = {name: self._placed(service, text) for name, text in given.items()}
        home = Path(self._placed(service, instructions("WORKDIR")[-1]))
        home.mkdir(parents=True, exist_ok=True)
        return {
            "args": [self._placed(service, word) for word in words],
            "env": self._dot_env | environment | self._outside,
            "cwd": home,
        }

    def up(self, service):
        words = json.loads(*instructions("ENTRYPOINT")) + SERVICES[service]["command"]
        process = self._stack.enter_context(subprocess.Popen(**self._options(service, words)))
        self._stack.callback(process.kill)
        return process

    def back_up(self):
        """Once, and put the dump where the manual has it."""
        options = self._options("backup", SERVICES["backup"]["command"])
        subprocess.run(**options, check=True, timeout=DEADLINE)
        (dump,) = self._folder.glob("beacon-*.dump")
        dump.rename(self._folder / "beacon.dump")

    def healthy(self, service):
        form, *words = SERVICES[service]["healthcheck"]["test"]
        assert form == "CMD"
        return subprocess.run(**self._options(service, words), timeout=DEADLINE).returncode == 0

    def follow_manual(self, *steps):
        """Run the manual's line for each of these programs or commands."""
        for step in steps:
            (line,) = re.findall(rf"(?m)^docker compose .* ({step} .*)", MANUAL)
            if step == "catch-up":
                words = ["bellbeacon", *line.split()]
                options = self._options("worker", words)
            else:
                # In its own container the server is at the default socket.
                local = {"PGHOST": str(self._postgres.folder), "PGPORT": str(self._postgres.port)}
                options = {"args": line, "shell": True, "cwd": self._folder}
                options["env"] = {"PATH": str(self._postgres.bin), **local}
            subprocess.run(**options, check=True, timeout=DEADLINE)

    def files(self, service):
        return {path.name for path in (self._folder / service).rglob("*") if path.is_file()}


@pytest.fixture
def postgres_with_password():
    wanted = SERVICES["database"]["environment"]
    with closing(Postgres()) as server:
        statements = (
            f"CREATE DATABASE {wanted['POSTGRES_DB']}",
            f"ALTER ROLE {wanted['POSTGRES_USER']} PASSWORD '{PASSWORD}'",
        )
        server.run("psql", *(f"--command={each}" for each in statements), server.url("postgres"))
        rules = "local all all trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        (server.data / "pg_hba.conf").write_text(rules)
        server.run("pg_ctl", "-D", server.data, "reload")
        yield server


@pytest.mark.long
def test_the_services_commands_health_checks_and_backup_steps_work(
    tmp_path, postgres_with_password
):
    dot_env = {
        "POSTGRES_PASSWORD": PASSWORD,
        "BELLBEACON_SOURCE": strong_source(tmp_path),
        "BELLBEACON_CALIBRATION_TRIALS": "1e5",
        "BELLBEACON_METHOD": "pef",
    }
    with ExitStack() as stack:
        containers = Containers(tmp_path, postgres_with_password, dot_env, stack)
        assert containers.healthy("database")
        api, worker = containers.up("api"), containers.up("worker")
        wait_until(lambda: containers.healthy("api"), "a healthy API")
        wait_until(lambda: containers.healthy("worker"), "a healthy worker")

        containers.back_up()
        containers.up("mirror")

        url = f"http://127.0.0.1:{containers.port}"
        httpx.post(f"{url}/v1/requests?wait={DEADLINE}", trust_env=False, timeout=None)
        latest = f"{url}/v1/rounds/latest"
        wait_until(lambda: httpx.get(latest, trust_env=False).is_success, "a scheduled round")
        assert audit_round(url, 1, state=False).verdict == "passed"
        assert {"signing-key.pem", "fork-guard"} <= containers.files("worker")
        assert containers.files("api") == set()

        containers.outside.wait_until_used()
        with httpx.Client(base_url=url, trust_env=False) as http:
            assert metric(http, "last_backup_timestamp_seconds") > 0
            wait_until(lambda: metric(http, "mirror_lag_seconds") == 0, "the mirror's position")

        worker.terminate()
        assert worker.wait(DEADLINE) == 0
        assert not containers.healthy("worker")
        before, manifest = verify_chain(url, state=False), containers.mirror / "mirror.json"
        wait_until(lambda: manifest.exists() and before.head_hash in manifest.read_text())
        api.terminate()
        assert api.wait(DEADLINE) == 0
        containers.follow_manual("dropdb", "createdb", "pg_restore", "catch-up")
        api = containers.up("api")
        wait_until(lambda: containers.healthy("api"), "a healthy API")
        assert verify_chain(url, state=False).head_hash == before.head_hash

        postgres_with_password.stop()
        assert not containers.healthy("database")
        assert not containers.healthy("api")
        api.terminate()
        assert api.wait(DEADLINE) == 0
