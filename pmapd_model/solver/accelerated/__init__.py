"""The first-order variant. A standard form goes in, and points to check come out."""
