"""All that programs may rely on. `python -m tests.release.surface` records it."""

import dataclasses
import inspect
import json
import re
import tempfile
from contextlib import closing
from pathlib import Path

import typer.main
from pydantic import BaseModel

import bellbeacon
from bellbeacon_app.cli.main import cli
from bellbeacon_app.serve.app import build_application
from bellbeacon_app.settings import Settings
from bellbeacon_app.store.database import Database
from tests.support.data import ROOT

SNAPSHOTS = Path(__file__).parent / "snapshots"


def openapi():
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=folder, nist_period=60)
        with closing(Database(settings)) as database:
            schema = build_application(settings, database).openapi()
    return json.dumps(schema, indent=1, sort_keys=True, ensure_ascii=False) + "\n"


def _call(name, function):
    signature = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return f"{name}{inspect.Signature(plain)}"


def _members(name, kind):
    if issubclass(kind, Exception):
        yield f"{name}({kind.__base__.__name__})"
    if issubclass(kind, BaseModel):
        yield from (f"{name}.{field}" for field in kind.model_fields)
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    own = [base for base in kind.__mro__ if base.__module__.startswith("bellbeacon")]
    generated = issubclass(kind, BaseModel) or dataclasses.is_dataclass(kind)
    for member in sorted({member for base in own for member in vars(base)}):
        value = getattr(kind, member, None)
        if member.startswith("_") and (member != "__init__" or generated):
            continue
        if inspect.isroutine(value):
            yield _call(f"{name}.{member}", value)
        elif isinstance(value, property):
            yield f"{name}.{member}"


def python_names():
    lines = []
    for name in bellbeacon.__all__:
        value = getattr(bellbeacon, name)
        lines += _members(name, value) if inspect.isclass(value) else [_call(name, value)]
    return "\n".join(lines) + "\n"


def _usage(path, command):
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        yield f"{path} {'/'.join(names)}{' (required)' if parameter.required else ''}"
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from _usage(f"{path} {name}", inner)


def commands():
    return "\n".join(_usage("bellbeacon", typer.main.get_command(cli))) + "\n"


_PUBLIC_TYPES = re.compile(
    r"@typedef \{object\} (\w+Options|Output|Drawn|Progress|Place)\b(.*?)\*/", re.DOTALL
)


def javascript_names():
    """The exports, the client's methods, and the fields of their options and results."""
    source = ROOT / "sdk" / "js" / "src"
    exported = re.findall(r"export \{(.*?)\}", (source / "index.js").read_text(), re.DOTALL)
    lines = re.findall(r"\w+", " ".join(exported))
    client = (source / "client" / "client.js").read_text()
    lines += (
        f"Client.{name}" for name in re.findall(r"^  (?:async |get )?(\w+)\(", client, re.MULTILINE)
    )
    for path in source.rglob("*.js"):
        for kind, body in _PUBLIC_TYPES.findall(path.read_text()):
            fields = re.findall(r"@property \{.*\} \[?(\w+)", body)
            lines += (f"{kind}.{field}" for field in fields)
    return "\n".join(sorted(lines)) + "\n"


SURFACES = {
    "openapi.json": openapi,
    "python.txt": python_names,
    "commands.txt": commands,
    "javascript.txt": javascript_names,
}

if __name__ == "__main__":
    for file_name, describe in SURFACES.items():
        (SNAPSHOTS / file_name).write_text(describe())
