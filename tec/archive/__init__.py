"""The Parquet archive of closed rounds. docs/archive.md describes its folders and columns."""

from tec.archive.folder import Archive
from tec.archive.schemas import SCHEMAS

__all__ = ["SCHEMAS", "Archive"]
