"""Structured logs on standard error: JSON lines for a collector, plain text for a terminal."""

import logging
import sys
from textwrap import indent

import structlog
from structlog.typing import EventDict, Processor

from tec.escaping import printable
from tec.settings import Settings


def _escape(_logger: object, _level: str, record: EventDict) -> EventDict:
    """Keep an id from acting on a terminal, or from starting a line that looks like a record."""
    for name, value in record.items():
        if name == "exception":
            record[name] = indent(printable(str(value), keep="\n"), "  ")
        elif isinstance(value, str):
            record[name] = printable(value)
    return record


def configure_logs(settings: Settings, *, quiet: bool = False) -> None:
    """Send this project's logs and those of libraries, such as uvicorn, through one formatter.

    Args:
        settings: Gives the log level and format.
        quiet: Log only warnings and errors, whatever the level in `settings`.
    """
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    add_fields: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    # Use plain tracebacks: the rich kind prints local variables, which may hold secrets.
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
        )
        if as_text
        else structlog.processors.JSONRenderer()
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        formatter(
            foreign_pre_chain=add_fields,
            processors=[
                formatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                *([_escape] if as_text else []),
                renderer,
            ],
        )
    )
    level = "WARNING" if quiet else settings.log_level.upper()
    logging.basicConfig(handlers=[handler], level=level, force=True)
    logging.getLogger("httpx").setLevel(logging.WARNING)
    structlog.configure(
        processors=[*add_fields, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
