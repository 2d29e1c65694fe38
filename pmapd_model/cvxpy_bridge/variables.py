"""CVXPY's variables as the model's, with their attributes turned into shape and domain."""

import zlib
from collections.abc import Callable
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.numeric import Value, as_value, dense, repeated
from pmapd_model.distances.domains import Orthant, PSDCone, domain_of
from pmapd_model.functions.cones.semidefinite import SemidefiniteCone
from pmapd_model.functions.spectral.svec import svec_scale
from pmapd_model.model import shapes
from pmapd_model.model.expression import Expression, InnerVariable, Variable
from pmapd_model.model.program import Term
from pmapd_model.model.symmetric import mirrored
from pmapd_model.runtime.arrays import Array, Indices

_ORTHANT = Orthant()


class Unknown:
    """One CVXPY variable. `variable` holds its free entries, and `expression` has its shape.

    A symmetric matrix is held as its svec (negated if NSD), so that the cone and the spectral
    functions act on the variable itself.
    """

    def __init__(self, source: Node, evaluate: Callable[[Node], Value], lifted: bool) -> None:
        self.source = source
        self.terms: list[Term] = []
        self._bounds = _bounds(source, evaluate)
        self._places: Indices | None = None
        self._mirror: Indices | None = None
        self._scale: Array | float = 1.0
        shape, has = tuple(source.shape), source.attributes
        if has["symmetric"] or has["PSD"] or has["NSD"]:
            self._places, self._mirror = (side.ravel(order="F") for side in mirrored(shape))
            self._scale = np.tile(svec_scale(shape[-1]), prod(shape[:-2])) * (-1) ** has["NSD"]
        elif has["diag"]:
            self._places = np.diagonal(shapes.grid(shape), axis1=-2, axis2=-1).ravel(order="F")
        elif source.sparse_idx is not None and shape:
            self._places = np.ravel_multi_index(source.sparse_idx, shape, order="F")

        own = shape if self._places is None else self._places.shape
        name = "auxiliary" if lifted else source.name()
        self.variable: Variable = InnerVariable(own, name=name)
        if self._places is None and not source.bounds and not (has["nonpos"] or has["neg"]):
            self.variable.domain = self.variable.domain if self._bounds is None else _ORTHANT
        elif self._bounds is not None:
            lower, upper = (bound.reshape(own, order="F") for bound in self._own_bounds())
            self.variable.domain = domain_of(lower, upper)
        if (has["PSD"] or has["NSD"]) and self.variable.size:
            cone = SemidefiniteCone(prod(shape[:-2]), shape[-1])
            self.terms.append(Term(cone, self.variable, source.name, lifted))
            if cone.count == 1 and self._bounds is None:
                self.variable.domain = PSDCone()
        self.expression = self._expanded(shape)

    @property
    def layout(self) -> str:
        """Words that are the same for two variables only if their entries mean the same."""
        kind, has = "", self.source.attributes
        if self._mirror is not None:
            kind = "negative semidefinite " if has["NSD"] else "symmetric "
        elif self._places is not None:
            kind = f"sparse (pattern {zlib.crc32(self._places.astype(np.int64).tobytes()):08x}) "
        return f"a {kind}variable of shape {tuple(self.source.shape)}"

    def _own_bounds(self) -> tuple[Array, Array]:
        assert self._bounds is not None
        lower, upper = self._bounds
        if self._places is None:
            return lower, upper
        other = self._places if self._mirror is None else self._mirror
        lower = np.maximum(lower[self._places], lower[other]) * self._scale
        upper = np.minimum(upper[self._places], upper[other]) * self._scale
        return (upper, lower) if self.source.attributes["NSD"] else (lower, upper)

    def _expanded(self, shape: tuple[int, ...]) -> Expression:
        if self._places is None:
            return self.variable
        if self._mirror is None:
            return self.variable.scattered(self._places, shape)
        index = np.empty(prod(shape), dtype=np.int64)
        index[self._places] = index[self._mirror] = np.arange(self._places.size)
        entries = self.variable.weighted(1 / np.asarray(self._scale))
        return entries.gathered(index).shaped(shape)

    def array(self, flat: Array) -> Array:
        """The CVXPY variable's value, as a new dense array, from the model variable's."""
        if self._places is None:
            return np.array(flat).reshape(self.source.shape, order="F")
        full = np.zeros(self.expression.size)
        full[self._places] = flat / self._scale
        if self._mirror is not None:
            full[self._mirror] = full[self._places]
            if self._bounds is not None:
                # Dividing by the scale may cross a bound by one rounding.
                for side in (self._places, self._mirror):
                    held = np.clip(full[side], *(bound[side] for bound in self._bounds))
                    full[self._places] = full[self._mirror] = held
        return full.reshape(self.source.shape, order="F")

    def stored(self, flat: Array) -> Any:
        """The value in the form that CVXPY's own solvers leave in a variable."""
        if self.source.attributes["diag"] and self.source.ndim == 2:
            return sp.diags_array(np.array(flat))
        return self.array(flat)

    def guess(self) -> None:
        """Take the value that the CVXPY variable holds, if it can be used, as a first guess."""
        value = cv.leaf_value(self.source)
        if value is None:
            return
        flat = dense(as_value(value, self.source.shape)).ravel(order="F")
        flat = flat if self._places is None else flat[self._places] * self._scale
        if np.isfinite(flat).all():
            self.variable.value = flat.reshape(self.variable.shape, order="F")


def _bounds(source: Node, evaluate: Callable[[Node], Value]) -> tuple[Array, Array] | None:
    """The bounds that the attributes put on each entry, flat."""
    has = source.attributes
    above, below = has["nonneg"] or has["pos"], has["nonpos"] or has["neg"]
    if not (above or below or source.bounds):
        return None
    if not source.bounds:
        size = (prod(source.shape),)
        return repeated(0.0 if above else -np.inf, size), repeated(0.0 if below else np.inf, size)
    sides = [np.array(-np.inf), np.array(np.inf)]
    for side, bound in enumerate(source.bounds):
        given = evaluate(bound) if isinstance(bound, cp.Expression) else bound
        given = np.asarray(given.toarray() if sp.issparse(given) else given, dtype=float)
        if np.count_nonzero(np.isnan(given)):
            raise ValueError(f"The bounds of {source.name()} contain NaN.")
        sides[side] = given.reshape(()) if given.size == 1 else given
    lower = np.maximum(sides[0], 0.0) if above else sides[0]
    upper = np.minimum(sides[1], 0.0) if below else sides[1]
    return _flat(lower, source.shape), _flat(upper, source.shape)


def _flat(bound: Array, shape: tuple[int, ...]) -> Array:
    if not bound.ndim:
        return repeated(float(bound), (prod(shape),))
    return (bound if bound.shape == shape else np.broadcast_to(bound, shape)).reshape(-1, order="F")
