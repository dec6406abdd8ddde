"""Global identifiability: whether the outputs leave one value of an unknown, a few, or infinitely many."""
