"""Users' files: reading them into recordings, and writing reports."""
