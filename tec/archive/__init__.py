"""The Parquet archive of closed rounds. docs/reference/archive.md describes it."""

from tec.archive.folder import Archive
from tec.archive.schemas import SCHEMAS

__all__ = ["SCHEMAS", "Archive"]
