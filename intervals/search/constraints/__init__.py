"""What a search needs in order to hold constraints: narrowing, relaxations, feasible points and uniqueness."""
