"""One class for each kind of stored data, which reads and writes the keys of that kind."""
