"""What commands that read files share: their flags, and telling how a reading went."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import BadParameter, Option

from cli.output import err, printable, progress_bars

if TYPE_CHECKING:
    from tec.files import Reading, ReadOptions

_PANEL = "Reading files"

Encoding = Annotated[
    str | None, Option(help="Such as cp932.", show_default="detected", rich_help_panel=_PANEL)
]
Sheet = Annotated[
    str | None, Option(help="Needed if several have the columns.", rich_help_panel=_PANEL)
]
Decimal = Annotated[
    Literal["point", "comma"] | None, Option(help="Settles 1,234.", rich_help_panel=_PANEL)
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, Option(help="Settles 01/02/2026.", rich_help_panel=_PANEL)
]
Timezone = Annotated[
    str | None, Option(help="Of times that name none.", show_default="UTC", rich_help_panel=_PANEL)
]
SkipBadRows = Annotated[
    bool, Option("--skip-bad-rows", help="Use the good rows anyway.", rich_help_panel=_PANEL)
]


def read_options(
    encoding: Encoding,
    sheet: Sheet,
    decimal: Decimal,
    date_order: DateOrder,
    timezone: Timezone,
    skip_bad_rows: SkipBadRows,
) -> "ReadOptions":
    from tec.files import ReadOptions
    from tec.settings import load_settings

    return ReadOptions(
        encoding=encoding,
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        timezone=load_settings(timezone=timezone).timezone,
        skip_bad_rows=skip_bad_rows,
    )


def as_time(text: str, flag: str, options: "ReadOptions") -> datetime:
    """Read a flag's value as a file's cell would be read."""
    from tec.files.columns import Dialect, Time

    try:
        return Time(flag).parse(text.strip(), Dialect(options))
    except ValueError as error:
        raise BadParameter(f"{text!r} {error}", param_hint=flag) from None


@contextmanager
def readings(options: "ReadOptions") -> Iterator[Callable[[Path], "Reading"]]:
    """Yield a way to open files with a progress bar. At the end, tell what was passed over."""
    from tec.files import Reading

    opened: list[Reading] = []
    with progress_bars() as progress:

        def open_file(path: Path) -> Reading:
            opened.append(Reading(path, options, progress=progress))
            return opened[-1]

        yield open_file
    for reading in opened:
        notes = list(reading.notes)
        if reading.bad_rows:
            notes.append(
                "\n  ".join([f"Skipped bad rows: {reading.bad_rows:,}.", *reading.reasons])
            )
        for note in notes:
            err.print(printable(f"{reading.path}: {note}", keep="\n"), style="yellow")
