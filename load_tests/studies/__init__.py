"""Seeded studies of what policies, predictions and tests achieve. None measures speed."""
