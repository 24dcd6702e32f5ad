"""Builds the corpus from its public sources. docs/benchmarks.md is the manual."""
