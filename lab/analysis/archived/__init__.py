"""Reads a rollout's days from the archive, and arranges them in panels."""
