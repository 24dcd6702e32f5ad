"""The processes of a Sapwood fleet. Their interface is the command line, not this package."""
