"""How workers, templates, tables and lists are laid out in bytes and in memory. No I/O."""
