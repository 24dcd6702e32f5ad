"""Benchmarks of real workers on the local stack."""
