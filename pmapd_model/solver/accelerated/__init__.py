"""The first-order variant. A standard form goes in, and an outcome comes out: see `run`."""
