"""How a function of whole groups describes itself to the Newton variant.

It names the few variables and rows that give its Hessian as a diagonal plus low rank, or the cone
whose barrier fits it. The factorisation then eliminates them.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.runtime.arrays import Array, Indices

ONE = -1
"""The symbol of the number 1."""


@dataclass(frozen=True, eq=False)
class Forms:
    """An array of affine forms. Each is a weighted sum of symbols, along the last axis."""

    symbols: Indices
    weights: Array

    @classmethod
    def of(cls, symbols: Indices) -> "Forms":
        """The symbols themselves."""
        return cls(symbols[..., None], np.ones((*symbols.shape, 1)))

    @classmethod
    def constant(cls, values: ArrayLike) -> "Forms":
        """These numbers."""
        weights = np.asarray(values, float)[..., None]
        return cls(np.full(weights.shape, ONE), weights)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array of forms."""
        return self.symbols.shape[:-1]

    def __getitem__(self, index: Any) -> "Forms":
        return Forms(self.symbols[index], self.weights[index])

    def __mul__(self, factor: ArrayLike) -> "Forms":
        weights = self.weights * np.asarray(factor)[..., None]
        return Forms(np.broadcast_to(self.symbols, weights.shape), weights)

    def __add__(self, other: "Forms") -> "Forms":
        shape = np.broadcast_shapes(self.shape, other.shape)

        def joined(*parts: Any) -> Any:
            return np.concatenate([np.broadcast_to(a, (*shape, a.shape[-1])) for a in parts], -1)

        return Forms(joined(self.symbols, other.symbols), joined(self.weights, other.weights))

    def __sub__(self, other: "Forms") -> "Forms":
        return self + other * -1.0

    def reshape(self, *shape: int) -> "Forms":
        """The same forms in another shape."""
        terms = self.symbols.shape[-1]
        return Forms(self.symbols.reshape(*shape, terms), self.weights.reshape(*shape, terms))

    def totals(self) -> "Forms":
        """The sum of each row, as a column."""
        shape = self.shape[0], 1, -1
        return Forms(self.symbols.reshape(shape), self.weights.reshape(shape))


def beside(*parts: Forms) -> Forms:
    """Matrices of forms, side by side."""
    widths, terms = [part.shape[1] for part in parts], max(p.symbols.shape[2] for p in parts)
    shape, start = (parts[0].shape[0], sum(widths), terms), 0
    whole = Forms(np.full(shape, ONE), np.zeros(shape))
    for part, width in zip(parts, widths, strict=True):
        place = np.s_[:, start : start + width, : part.symbols.shape[2]]
        whole.symbols[place], whole.weights[place] = part.symbols, part.weights
        start += width
    return whole


class Scalars(NamedTuple):
    """Forms within bounds, which may be the argument of an elementwise function."""

    forms: Forms
    lower: float
    upper: float
    function: Any = None


class Cones(NamedTuple):
    """Each row of `forms` lies in a cone: "SOC", "PSD", "ExpCone", "PowCone" or "log_det"."""

    kind: str
    forms: Forms
    parameter: Array
    """By cone: a power cone's exponent, or the weight of a log-determinant."""


@dataclass(eq=False)
class Expansion:
    """What functions have asked for. New variables take the symbols from `symbols` on."""

    symbols: int
    costs: list[Array] = field(default_factory=list)
    lowers: list[Array] = field(default_factory=list)
    scalars: list[Scalars] = field(default_factory=list)
    cones: list[Cones] = field(default_factory=list)
    constant: float = 0.0

    def variables(self, shape: tuple[int, ...], cost: Any = 0.0, lower: float = -np.inf) -> Forms:
        """New variables, with a linear cost."""
        first, self.symbols = self.symbols, self.symbols + shape[0] * shape[1]
        self.costs.append(np.broadcast_to(cost, shape).ravel())
        self.lowers.append(np.full(self.symbols - first, lower))
        return Forms.of(np.arange(first, self.symbols).reshape(shape))

    def bound(self, forms: Forms, lower: float = -np.inf, upper: float = np.inf) -> None:
        """Keep each form within these bounds, which may be equal."""
        self.scalars.append(Scalars(forms.reshape(-1), lower, upper))

    def cost(self, function: Any, forms: Forms) -> None:
        """Add an elementwise function, finite everywhere, of the forms."""
        self.scalars.append(Scalars(forms.reshape(-1), -np.inf, np.inf, function))

    def cone(self, kind: str, forms: Forms, parameter: Array | None = None) -> None:
        """Keep each row of the forms in a cone."""
        if kind in ("SOC", "PSD") and forms.shape[1] == 1:
            self.bound(forms, lower=0.0)
        else:
            given = np.zeros(forms.shape[0]) if parameter is None else parameter
            self.cones.append(Cones(kind, forms, given))
