"""Points and multipliers go in, from any variant.

Their KKT errors, the best of them, and the evidence for `optimal`, `infeasible` or `unbounded`
come out.
"""
