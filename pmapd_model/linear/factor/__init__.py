"""Factorisations for the factored preconditioner."""

from pmapd_model.linear.factor.base import Factor
from pmapd_model.linear.factor.plan import plan_factor

__all__ = ["Factor", "plan_factor"]
