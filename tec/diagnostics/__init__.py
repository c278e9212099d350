"""Checking the store for common problems. `tec status` and `GET /status` report the findings."""

from tec.diagnostics.inspector import Inspector

__all__ = ["Inspector"]
