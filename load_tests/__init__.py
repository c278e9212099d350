"""Benchmarks and traffic replay. By default they use only loopback, and stop by themselves."""
