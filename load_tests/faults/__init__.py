"""`make faults`: real processes under seeded faults, and an audit of what came of it."""
