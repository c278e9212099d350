"""Printing. Results go to standard output; progress, notices and errors to standard error."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from tec.escaping import printable as printable

# Ids come from users, so nothing in them may be interpreted as markup.
out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def print_error(message: str) -> None:
    """Print the message to standard error, after a red "Error:" label."""
    err.print(Text.assemble(("Error: ", "bold red"), printable(message, keep="\n")))


def print_counts(done: str, counts: Mapping[str, int], *, as_json: bool) -> None:
    """Print the counts on one line that starts with `done`, or print them alone as JSON."""
    if as_json:
        print(json.dumps(counts, indent=2))
    else:
        listed = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items())
        out.print(printable(f"{done}: {listed}."))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with the first column aligned left and the others right."""
    first, *others = headers
    table = Table(
        Column(first, overflow="fold"),
        *(Column(header, justify="right", overflow="fold") for header in others),
        box=box.SIMPLE_HEAD,
        show_edge=False,
    )
    for row in rows:
        table.add_row(*(printable(f"{c:,}" if isinstance(c, int) else str(c)) for c in row))
    if not out.is_terminal:
        out.width = 200
    out.print(table, soft_wrap=False)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes a stage's name and the share done, and shows a bar for it.

    The bars appear only if standard error is a terminal.
    """
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    with Progress(console=err, transient=True, disable=not err.is_terminal) as bars:

        def show(stage: str, share: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1)
            bars.update(tasks[stage], completed=share)

        yield show
