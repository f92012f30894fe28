"""Tidies what --help shows, for every command at once."""

import re
from typing import Any

from typer.core import TyperGroup


def _tidy(command: Any, context: Any) -> None:
    # A docstring's own line ends would otherwise stay in the middle of the wrapped text.
    command.help = command.help and re.sub(r"(?<=\S)\n(?=\S)", " ", command.help)
    for parameter in command.get_params(context):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        if isinstance(parameter.show_default, str):
            # Typer would put it in round brackets. The backslash escapes Rich's markup.
            parameter.help = f"{parameter.help or ''} \\[default: {parameter.show_default}]"
            parameter.show_default = False
    for inner in getattr(command, "commands", {}).values():
        _tidy(inner, context)


class TidyHelp(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _tidy(self, ctx)
        return super().parse_args(ctx, args)
