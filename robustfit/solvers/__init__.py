"""Linear algebra, descent methods, linear programs and starting values."""
