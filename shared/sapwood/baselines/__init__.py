"""Baselines: judging a machine against the stretches of its past that someone declared healthy."""
