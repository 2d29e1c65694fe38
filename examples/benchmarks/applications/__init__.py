"""Models from applications, written as a CVXPY user would write them.

At size 1 the quickest of CVXPY's solvers needs a second or a few.
"""

from examples.benchmarks.applications import engineering, finance, operations, signals, statistics

_FIELDS = statistics, signals, finance, engineering, operations
APPLICATIONS = {builder.__name__: builder for field in _FIELDS for builder in field.BUILDERS}
