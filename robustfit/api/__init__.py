"""The public functions: each checks its input, then delegates."""
