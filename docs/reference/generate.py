"""Writes the reference pages from the code. `make docs` runs it, and a test checks the result."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer.main

import bellbeacon
from bellbeacon_app.cli.main import cli
from bellbeacon_app.health.codes import CODES
from bellbeacon_app.settings import Settings
from benchmarks import page as benchmark_page

FOLDER = Path(__file__).parent
_MODULE_PATH = re.compile(r"\b([a-z_]+\.)+(?=[A-Za-z])")
_NOTICE = "<!-- `make docs` generates this page from {}. Do not edit it. -->"


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = (
        [_one_line(cell).replace("|", "\\|") for cell in row]
        for row in (header, ["---"] * len(header), *rows)
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def _page(title: str, source: str, *blocks: str) -> str:
    return "\n\n".join([_NOTICE.format(source), f"# {title}", *filter(None, blocks)]) + "\n"


def _default(value: object) -> str:
    unset = value is None or value is False or value in ("", (), [])
    return "" if unset else f"`{getattr(value, 'value', value)}`"


def settings() -> str:
    rows = (
        (f"`--{name.replace('_', '-')}`", _default(field.default), field.description or "")
        for name, field in Settings.model_fields.items()
    )
    introduction = inspect.cleandoc(Settings.__doc__ or "")
    table = _table(("Setting", "Default", "Meaning"), rows)
    return _page("Settings", "bellbeacon_app/settings.py", introduction, table)


def _parameter_row(parameter: Any) -> tuple[str, str, str]:
    is_argument = parameter.param_type_name == "argument"
    names = [parameter.name.upper()] if is_argument else parameter.opts + parameter.secondary_opts
    shown = parameter.show_default
    default = shown if isinstance(shown, str) else _default(parameter.default)
    variable = f" Also `{parameter.envvar}`." if parameter.envvar else ""
    return (
        ", ".join(f"`{name}`" for name in names),
        "required" if parameter.required else default,
        (parameter.help or "") + variable,
    )


def _command_blocks(path: str, command: Any) -> Iterator[str]:
    yield f"## `{path}`"
    yield inspect.cleandoc(command.help or "")
    visible = [each for each in command.params if not getattr(each, "hidden", False)]
    # Commands that open the beacon take --config, and the settings page describes their settings.
    opens_beacon = any(each.name == "config" for each in visible)
    options = [each for each in visible if each.param_type_name == "option"]
    shared = [each for each in options if opens_beacon and each.name in Settings.model_fields]
    if own := [each for each in visible if each not in shared]:
        yield _table(("Argument or option", "Default", "Meaning"), map(_parameter_row, own))
    if len(shared) == len(Settings.model_fields):
        yield "It takes all the [settings](settings.md)."
    elif shared:
        names = ", ".join(f"`{each.opts[0]}`" for each in shared)
        yield f"It also takes these [settings](settings.md): {names}."
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from _command_blocks(f"{path} {name}", inner)


def commands() -> str:
    blocks = _command_blocks("bellbeacon", typer.main.get_command(cli))
    return _page("Commands", "the commands' `--help`", *blocks)


def _docstring(documented: object) -> str:
    """Turns the Args, Returns and Raises sections into Markdown lists."""
    text = re.sub(r"\n {8}", " ", inspect.getdoc(documented) or "")
    text = re.sub(r"^    (\*{0,2}\w[\w, ]*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    text = re.sub(r"^([A-Z]\w+):$", r"**\1**\n", text, flags=re.MULTILINE)
    return re.sub(r"^    ", "", text, flags=re.MULTILINE)


def _definition(documented: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(documented))).body[0]


def _function_blocks(level: str, name: str, function: Callable[..., object]) -> Iterator[str]:
    signature = inspect.signature(function)
    parameters = [each for each in signature.parameters.values() if each.name != "self"]
    lines = [f"    {each}," for each in parameters]
    kinds = [each.kind for each in parameters]
    if inspect.Parameter.KEYWORD_ONLY in kinds:
        lines.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "    *,")
    listing = "\n".join([f"{name}(", *lines, ")"]) if lines else f"{name}()"
    yield f"{level} `{name}`\n\n```python\n{_MODULE_PATH.sub('', listing)}\n```"
    yield _docstring(function)


def _field_rows(kind: type) -> Iterator[tuple[str, str, str]]:
    body = _definition(kind).body
    for node, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.AnnAssign) and not (name := ast.unparse(node.target)).startswith(
            "_"
        ):
            text = following.value.value if isinstance(following, ast.Expr) else ""
            yield f"`{name}`", f"`{ast.unparse(node.annotation)}`", text


def _class_blocks(name: str, kind: type) -> Iterator[str]:
    yield f"## `{name}`"
    yield _docstring(kind)
    public_bases = [base for base in kind.__mro__[1:] if base.__name__ in bellbeacon.__all__]
    if public_bases:
        base_name = public_bases[0].__name__
        yield f"It extends [`{base_name}`](#{base_name.lower()})."
    own = [
        base
        for base in reversed(kind.__mro__)
        if base.__module__.startswith("bellbeacon")
        and not any(issubclass(public, base) for public in public_bases)
    ]
    members = {key: value for base in own for key, value in vars(base).items() if key[0] != "_"}
    rows = [row for base in own for row in _field_rows(base)]
    for key, value in members.items():
        if isinstance(value, property):
            returns = ast.unparse(_definition(value.fget).returns)
            rows.append((f"`{key}`", f"`{returns}`", inspect.getdoc(value) or ""))
    if rows:
        yield _table(("Attribute", "Type", "Meaning"), rows)
    if name == "AsyncClient":
        return  # Its methods are those of Client.
    if name == "Client":
        yield from _function_blocks("###", name, bellbeacon.Client.__init__)
    for key in members:
        if inspect.isroutine(method := getattr(kind, key, None)):
            yield from _function_blocks("###", f"{name}.{key}", method)


def python_api() -> str:
    blocks: list[str] = []
    for name in sorted(bellbeacon.__all__, key=lambda name: name != "Client"):
        value = getattr(bellbeacon, name)
        is_class = inspect.isclass(value)
        blocks += _class_blocks(name, value) if is_class else _function_blocks("##", name, value)
    introduction = "Import these names from `bellbeacon`. No other name is public."
    return _page("Python API", "the docstrings", introduction, *blocks)


_EFFECTS = {
    "fails": "Fails the check",
    "source": "Fails the check unless another source works",
    "degraded": "Delays some requests",
    "transient": "Ends by itself",
}


def health_codes() -> str:
    rows = (
        (f"`{name}`", _EFFECTS[code.severity], code.meaning, code.remedy)
        for name, code in CODES.items()
    )
    introduction = (
        "`/healthz`, `bellbeacon health`, the status page and the metrics report these codes. "
        "A code that can cause others comes before them."
    )
    table = _table(("Code", "Effect on the health check", "Meaning", "Remedy"), rows)
    return _page("Health codes", "bellbeacon_app/health/codes.py", introduction, table)


PAGES = {
    "settings.md": settings,
    "commands.md": commands,
    "python.md": python_api,
    "health-codes.md": health_codes,
}

if __name__ == "__main__":
    for file_name, render in PAGES.items():
        (FOLDER / file_name).write_text(render())
    benchmark_page.SUMMARY.write_text(benchmark_page.summary())
