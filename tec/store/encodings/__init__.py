"""The layout of workers, templates, tables and lists, in bytes and in memory. Nothing does I/O."""
