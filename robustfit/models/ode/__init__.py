"""Models given as differential equations: as text, a Python function or a graph of compartments."""
