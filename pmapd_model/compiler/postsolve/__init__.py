"""The solver's vectors go in. Values and duals come out, in the user's terms."""
