"""Tidies what Typer shows in `--help`."""

from typing import Any

from typer import Context
from typer.core import TyperGroup, TyperOption


class TidyGroup(TyperGroup):
    """A group in whose commands a switch shows no type, and a number shows a short one.

    Typer's "<bool>" suggests that a switch takes a value. Its "<float range>" repeats the range
    that follows it, and is so wide that long flag names are cut off at 80 columns. Typer also
    keeps a docstring's line breaks, which leave ragged lines when the terminal wraps them again.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        _tidy(self)


def _tidy(command: Any) -> None:
    paragraphs = (command.help or "").split("\n\n")
    command.help = "\n\n".join(p if "\b" in p else p.replace("\n", " ") for p in paragraphs)
    context = Context(command)
    for flag in command.get_params(context):
        if isinstance(flag, TyperOption) and flag.metavar is None:
            shown = flag.display_type(context)
            flag.metavar = "" if flag.is_flag else shown.replace(" range>", ">")
    for child in getattr(command, "commands", {}).values():
        _tidy(child)
