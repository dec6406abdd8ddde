"""Proofs about fits: lower bounds for each cost, proved outliers, bounded-error sets."""
