"""Branch and bound over batches of boxes."""
