"""Repositories: one class for each kind of stored data, which reads and writes its Redis keys."""
