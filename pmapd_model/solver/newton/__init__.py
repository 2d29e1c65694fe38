"""The second-order variant: one Newton step for each proximal subproblem, in its own metric.

A standard form goes in, and an outcome comes out. `loop.py` has the iteration.
"""
