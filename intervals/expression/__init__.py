"""Expression graphs: parsing, tracing, differentiation and evaluation."""
