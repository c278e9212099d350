"""Puts estimates into sentences, tables and plots."""
