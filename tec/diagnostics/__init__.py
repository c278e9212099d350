"""Checking the store for common problems. `tec status` and `GET /status` report the findings."""

from tec.diagnostics.inspector import Inspector, demand_findings, market_status

__all__ = ["Inspector", "demand_findings", "market_status"]
