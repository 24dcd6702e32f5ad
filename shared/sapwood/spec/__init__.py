"""Specifications: the regions that a detector calls anomalous, after Ian Davis."""
