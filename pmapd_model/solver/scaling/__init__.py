"""A standard form goes in. Its equilibration and a first point come out."""
