"""Text, plots and HTML. Reads results and computes nothing."""
