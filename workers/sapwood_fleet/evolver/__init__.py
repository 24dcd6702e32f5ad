"""The evolver: samples and verdicts in; new versions of forests out."""
