"""Per-sensor state in arrays, and the kernels that turn readings into features."""
