"""Backing the store up to one file, and restoring it. See docs/reference/storage.md."""

from tec.store.backup.restoring import restore
from tec.store.backup.taking import back_up

__all__ = ["back_up", "restore"]
