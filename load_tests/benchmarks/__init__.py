"""One module for each benchmark. Each module's `measure` function yields its figures."""
