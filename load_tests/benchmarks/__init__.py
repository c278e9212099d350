"""Measurements of speed and memory. Each module's `measure` function yields its figures."""
