"""The distance of each cone, as its barrier's part in a Newton step.

A slack s and a dual z go in. Out come a scaling H with `H z = s`, and a target t for the equation
`ds + H dz = t`, which linearises the way to the central path.
"""
