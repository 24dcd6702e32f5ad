"""Breeding trees on labels: operators, fitness and selection."""
