"""Redis URLs, connections, timeouts and errors. This package does not know what is stored."""
