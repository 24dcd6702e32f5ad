"""Detectors for any table, with the conventions of scikit-learn and River."""
