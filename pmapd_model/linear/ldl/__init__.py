"""LDL' of a quasi-definite matrix whose pattern stays fixed while its values change.

A pattern and the signs of the pivots go in. A factor comes out that is accurate enough to refine.
"""
