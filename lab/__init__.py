"""Market simulation, to try a policy before real workers see it, and analysis of experiments."""
