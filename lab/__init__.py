"""Simulated markets, to try policies before real workers meet them."""
