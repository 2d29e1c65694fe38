"""Twenty models from further fields, on which some of the solver's rules were tried."""

from examples.benchmarks.further import decisions, physics

FURTHER = {builder.__name__: builder for builder in physics.BUILDERS + decisions.BUILDERS}
