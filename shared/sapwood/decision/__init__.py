"""From features to a decision: the detectors that score a reading, and the policy that chooses."""
