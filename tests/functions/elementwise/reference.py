"""Slow, obvious formulas for each function and distance, and random steps to try them on."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pmapd_model.distances.registry import DISTANCES
from pmapd_model.distances.separable import SeparableDistance
from pmapd_model.functions.registry import ELEMENTWISE

SEPARABLE = {name: d for name, d in DISTANCES.items() if isinstance(d, SeparableDistance)}
EXPONENTS = [(-2.5, False), (-1, False), (0.3, False), (0.5, False), (1.5, False), (5, False)]
EXPONENTS += [(1.1, True), (4, True)]


def power_slope(z, f):
    p = f.exponent
    return np.sign(z) * p * abs(z) ** (p - 1) * (-1 if 0 < p < 1 else 1)


# By class: h, and a subgradient of it.
FORMULAS = {
    "Square": (lambda z, f: z**2, lambda z, f: 2 * z),
    "Abs": (lambda z, f: abs(z), lambda z, f: np.sign(z)),
    "Pos": (lambda z, f: np.maximum(z, 0), lambda z, f: 1.0 * (z > 0)),
    "Huber": (
        lambda z, f: 2 * special.huber(f.threshold, z),
        lambda z, f: 2 * np.clip(z, -f.threshold, f.threshold),
    ),
    "Logistic": (lambda z, f: np.logaddexp(0, z), lambda z, f: special.expit(z)),
    "Exp": (lambda z, f: np.exp(z), lambda z, f: np.exp(z)),
    "NegLog": (lambda z, f: -np.log(z), lambda z, f: -1 / z),
    "NegEntr": (lambda z, f: -special.entr(z), lambda z, f: np.log(z) + 1),
    "KLDiv": (lambda z, f: special.kl_div(z, f.constant), lambda z, f: np.log(z / f.constant)),
    "RelEntr": (
        lambda z, f: special.rel_entr(z, f.constant),
        lambda z, f: np.log(z / f.constant) + 1,
    ),
    "ReverseKLDiv": (lambda z, f: special.kl_div(f.constant, z), lambda z, f: 1 - f.constant / z),
    "ReverseRelEntr": (lambda z, f: special.rel_entr(f.constant, z), lambda z, f: -f.constant / z),
    "Power": (lambda z, f: abs(z) ** f.exponent * (-1 if 0 < f.exponent < 1 else 1), power_slope),
}


def log_ratio(room, centre_room, move):
    close = abs(move) < centre_room / 2
    return np.where(close, np.log1p(move / centre_room), np.log(room / centre_room))


# By name: the derivative of one bound's term in the room t, for a centre with room r.
PULLS = {
    "euclidean": lambda t, r, move: 0 * t,
    "reverse_kl": lambda t, r, move: move / t,
    "kl": log_ratio,
    "fermi_dirac": log_ratio,
    "hellinger": lambda t, r, move: 2 * move / (t + np.sqrt(t) * np.sqrt(r)),
    "log_quadratic": lambda t, r, move: move * r / t + 2 * move,
    "jeffreys": lambda t, r, move: log_ratio(t, r, move) + move / t,
}


def variants():
    """A label, a class and its shared arguments, for every registered function."""
    for kind in ELEMENTWISE:
        if kind.__name__ == "Power":
            for p, both in EXPONENTS:
                yield f"Power{p}", kind, {"exponent": p, "two_sided": both}
        else:
            yield kind.__name__, kind, {}


VARIANTS = {label: (kind, shared) for label, kind, shared in variants()}


def spread(rng, size, low, high):
    return 10 ** rng.uniform(low, high, size)


def signs(rng, size):
    return rng.choice([-1.0, 1.0], size)


def sometimes(rng, share, special_value, values):
    return np.where(rng.random(values.size) < share, special_value, values)


def random_function(label, rng, size, decades=1, plain=False):
    kind, shared = VARIANTS[label]
    fields = {name: spread(rng, size, -decades, decades) for name in kind.per_entry}
    fields["weight"] = sometimes(rng, 0.05, 0.0, fields["weight"])
    if kind.__name__.startswith("Reverse"):
        fields["constant"] = sometimes(rng, 0.1, 0.0, fields["constant"])
    if plain:
        fields["shift"] = 0.0
    else:
        fields["scale"] *= signs(rng, size)
        fields["shift"] = sometimes(rng, 0.3, 0.0, fields["shift"] * signs(rng, size))
    return kind(**fields, **shared)


def random_bounds(function, kind, rng, size, decades):
    """Bounds of one `kind` (own, half or box) within the function's domain."""
    own = (np.full(size, -np.inf), np.full(size, np.inf)) if function is None else function.bounds()
    if kind == "own":
        return own
    gap = sometimes(rng, 0.4, 0.0, spread(rng, size, -decades, decades))
    edge = gap * signs(rng, size)
    if decades > 1:
        edge = sometimes(rng, 0.2, -rng.choice([1e10, 1e20], size), edge)
    free = np.isinf(own[0]) & np.isinf(own[1])
    side = np.where(free, signs(rng, size), np.where(np.isfinite(own[0]), 1.0, -1.0))
    near = np.where(free, edge, np.where(side > 0, own[0], -own[1]) + gap)
    far = np.full(size, np.inf)
    if kind == "box":
        width = spread(rng, size, -decades, decades) + abs(near) * rng.choice([1e-3, 1, 2], size)
        far = sometimes(rng, 0.1, np.inf, near + width)
    near = np.where(free, sometimes(rng, 0.05, -np.inf, near), near)
    return np.where(side > 0, near, -far), np.where(side > 0, far, -near)


@dataclass
class Case:
    """The data of one call of a step."""

    function: object
    distance: object
    lower: np.ndarray
    upper: np.ndarray
    v: np.ndarray
    tau: np.ndarray
    weight: np.ndarray
    centre: np.ndarray

    @classmethod
    def random(cls, label, distance, bounds, extreme, plain=False, size=500, seed=0):
        rng, decades = np.random.default_rng(seed), 8 if extreme else 1
        function = label and random_function(label, rng, size, 4 if extreme else 1, plain)
        lower, upper = random_bounds(function, bounds, rng, size, decades)
        room = spread(rng, size, -decades, decades)
        weight = spread(rng, size, -2, 1)
        if extreme:
            room = sometimes(rng, 0.2, spread(rng, size, -100, -8), room)
            weight = sometimes(rng, 0.05, 0.0, spread(rng, size, -30, 10))
        loose = room * signs(rng, size)
        room = np.minimum(room, (upper - lower) * rng.random(size))
        beside = np.where(signs(rng, size) > 0, lower + room, upper - room)
        centre = np.where((lower < loose) & (loose < upper), loose, beside)
        centre = np.clip(np.where(np.isfinite(centre), centre, loose), lower, upper)
        centre = np.where(centre == lower, lower + room, centre)
        centre = np.where(centre == upper, upper - room, centre)
        centre = np.clip(centre, *inside(lower, upper))
        v = spread(rng, size, -decades, decades) * signs(rng, size)
        v += sometimes(rng, 0.5, 0.0, centre)
        tau = spread(rng, size, -decades, decades)
        return cls(function, distance, lower, upper, v, tau, weight, centre)

    def residual(self, u, centre):
        """The step's optimality condition at u, and the size of its terms."""
        f, terms = self.function, [u, -self.v]
        if f is not None:
            slope = FORMULAS[type(f).__name__][1](f.scale * (u - f.origin), f)
            factor = self.tau * f.weight * f.scale
            terms.append(np.where(factor == 0, 0, factor * slope))
        for sign, bound in ((1, self.lower), (-1, self.upper)):
            rooms = sign * (u - bound), sign * (centre - bound), sign * (u - centre)
            pull = sign * self.weight * PULLS[self.distance.name](*rooms)
            terms.append(np.where(np.isfinite(bound) & (self.weight > 0), pull, 0))
        return sum(terms), np.minimum(sum(abs(term) for term in terms), 1e300)

    def bisected(self):
        """The step of a moderate case, by bisection."""
        low, high = np.maximum(self.lower, -1e6), np.minimum(self.upper, 1e6)
        with np.errstate(all="ignore"):
            for _ in range(70):
                middle = (low + high) / 2
                above = self.residual(middle, self.centre)[0] > 0
                low, high = np.where(above, low, middle), np.where(above, middle, high)
        return middle

    def inexact(self, x, tolerance=2e-13):
        """The entries of x that no change of the data by `tolerance`, relatively, makes optimal."""
        wrong = ~((self.lower <= x) & (x <= self.upper))
        reach = tolerance * abs(x) + 1e-160
        with np.errstate(all="ignore"):
            for sign in (-1, 1):
                probe = x + sign * reach
                centre = self.centre - sign * tolerance * abs(self.centre)
                centre = np.clip(centre, *inside(self.lower, self.upper, 1e-3))
                residual, size = self.residual(probe, centre)
                if self.function is not None:
                    # The argument is only as exact as the shift within it.
                    moved = probe + sign * tolerance * abs(self.function.origin)
                    probe = np.where(sign * residual >= -tolerance * size, probe, moved)
                    residual, size = self.residual(probe, centre)
                open_side = (self.lower < probe) & (probe < self.upper)
                wrong |= open_side & ~(sign * residual >= -tolerance * size)
        return np.flatnonzero(wrong)


def inside(lower, upper, share=8.0):
    """Bounds moved inward by a few floats, and by at least one."""
    with np.errstate(invalid="ignore"):
        low = np.fmax(lower + share * np.spacing(abs(lower)), np.nextafter(lower, np.inf))
        high = np.fmin(upper - share * np.spacing(abs(upper)), np.nextafter(upper, -np.inf))
    return np.where(lower == 0, 1e-140, low), np.where(upper == 0, -1e-140, high)
