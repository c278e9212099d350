"""The statistics: estimates and tests on tables and arrays, wherever those came from."""
