"""Benchmarks and traffic replay. Everything here talks to loopback and stops by itself."""
