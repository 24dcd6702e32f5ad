"""What the other sensors of its group say that a sensor should read."""
