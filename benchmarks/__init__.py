"""Run each with `python -m benchmarks.NAME --help`. docs/benchmarks.md lists them."""
