"""What the commands that read files share: flags, progress bars and notes on skipped rows."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter

from cli.flags.options import panel_flag
from cli.output import err, printable, progress_bars

if TYPE_CHECKING:
    from tec.files import Reading, ReadOptions

_flag = partial(panel_flag, "Reading files")


@dataclass(kw_only=True)
class FileFlags:
    """The flags that say how to read a file."""

    skip_bad_rows: Annotated[
        bool, _flag("Skip invalid rows instead of rejecting the file.", False, "--skip-bad-rows")
    ] = False
    column: Annotated[
        list[str] | None,
        _flag(
            "The file's name for a column, as in worker_id=user_id. Repeatable.",
            metavar="OURS=THEIRS",
        ),
    ] = None
    query: Annotated[
        str | None,
        _flag("DuckDB SQL over the table input, to read in place of the file.", metavar="SQL"),
    ] = None
    header: Annotated[
        str | None,
        _flag("The columns of a text file with no header, with commas.", metavar="NAMES"),
    ] = None
    quotes: Annotated[
        Literal["csv", "text", "postgres"] | None,
        _flag(
            "With text, quotes are ordinary characters. With csv, they may span any lines. "
            "With postgres, the file is in the text format of COPY."
        ),
    ] = None
    encoding: Annotated[
        str | None, _flag("The text encoding, such as cp932.", default="detected")
    ] = None
    sheet: Annotated[
        str | None, _flag("The Excel sheet to read, if several have the needed columns.")
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None,
        _flag("The decimal mark. With point, 1,234 is read as 1234; with comma, as 1.234."),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, _flag("Whether 01/02/2026 has the day or the month first.")
    ] = None
    timezone: Annotated[
        str | None, _flag("The time zone for times without one.", default="TEC_TIMEZONE, or UTC")
    ] = None

    def options(self, *, scores: bool = False) -> "ReadOptions":
        """Return the same choices in the form that the readers take."""
        from tec.files import ReadOptions
        from tec.files.options import ASSUMED_UTC
        from tec.settings import load_settings

        settings = load_settings(timezone=self.timezone)
        zone: Any = settings.timezone if "timezone" in settings.model_fields_set else ASSUMED_UTC
        columns: dict[str, str] = {}
        for text in self.column or ():
            ours, _, theirs = map(str.strip, text.partition("="))
            if not (ours and theirs):
                raise BadParameter(f"write {text!r} as OURS=THEIRS", param_hint="--column")
            if columns.setdefault(ours, theirs) != theirs:
                raise BadParameter(f"{ours} is given two names", param_hint="--column")
        header = [name.strip() for name in self.header.split(",")] if self.header else ()
        flags = {name: value for name, value in vars(self).items() if name != "column"}
        flags |= {"timezone": zone, "columns": columns, "header": header, "scores": scores}
        return ReadOptions(**flags)


def as_time(text: str, flag: str, options: "ReadOptions") -> datetime:
    """Parse a flag's value as a time, by the rules for files, or raise `BadParameter`."""
    from tec.files.columns import Dialect, Time

    try:
        return Time(flag).parse(text.strip(), Dialect(options))
    except ValueError as error:
        raise BadParameter(f"{text!r} {error}", param_hint=flag) from None


@contextmanager
def readings(
    options: "ReadOptions",
    *,
    several: bool = False,
    queried: Collection[Path] = (),
    remarks: list[str] | None = None,
) -> Iterator[Callable[[Path | list[Path]], "Reading"]]:
    """Yield a function that opens files and folders with a progress bar.

    When the block ends, print each file's notes and skipped rows to standard error, and add them
    to `remarks`. With `several`, the files are of different kinds, and each --column need match in
    only one of them. --query then applies only to the paths in `queried`.
    """
    from tec.files import Reading

    opened: list[Reading] = []
    renamed: set[str] = set()
    if several:
        options = replace(options, on_renamed=renamed.update)
    with progress_bars() as progress:

        def open_file(path: Path | list[Path]) -> Reading:
            is_queried = not several or (path[0] if isinstance(path, list) else path) in queried
            own = options if is_queried else replace(options, query=None)
            opened.append(Reading(path, own, progress=progress))
            return opened[-1]

        yield open_file
    for ours, theirs in options.columns.items():
        if several and ours not in renamed:
            raise BadParameter(f"{ours}={theirs} matches in no file", param_hint="--column")
    if options.query is not None and all(own.options.query is None for own in opened):
        raise BadParameter("it applies to none of these files", param_hint="--query")
    for reading in opened:
        for remark in reading.remarks:
            err.print(printable(remark, keep="\n"), style="yellow")
            if remarks is not None:
                remarks.append(remark)
