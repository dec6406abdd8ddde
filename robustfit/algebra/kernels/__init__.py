"""The loops of F4, written once and run in two ways: as plain Python, or compiled by numba.

A small system is answered by the interpreter sooner than numba can be imported, let alone compile. Both ways take the
same steps and count the same work, so no result depends on which one ran. `interpreted` and `compiled` each offer
`ENTRY_POINTS`, and differ only in the few functions of `primitives`.

A kernel allocates nothing and raises nothing. One that may run long takes a `budget` of work, and returns where it
stopped once that is spent or an array is full. So its caller sees the deadline and Ctrl-C in time.
"""

ENTRY_POINTS = {
    "monomials": ("find_all", "rehash", "merge_runs"),
    "pairs": ("add_elements", "lowest_pairs", "pair_rows"),
    "preprocessing": ("write_rows", "renumber"),
    "elimination": ("load", "sweep", "unload"),
}
