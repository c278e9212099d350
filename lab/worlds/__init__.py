"""The simulated worlds, and the drivers that play them against a running service."""
