"""Branch-free scalar functions, so that a kernel's loop over them vectorises.

A call to the C library's exp or log keeps a loop scalar. These are good to a few ulp.
"""

from pmapd_model.runtime.intrinsics import bits_of, float_of
from pmapd_model.runtime.jit import inline

# log 2 in two parts; the first has enough trailing zeros that a multiple of it is exact.
_LOG2_HEAD = 0.6931471803691238
_LOG2_TAIL = 1.9082149292705877e-10
_LOG2_E = 1.4426950408889634
# Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
_ROUNDER = 6755399441055744.0
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_FRACTION_BITS = 0x000FFFFFFFFFFFFF
_LEAST_NORMAL = 2.2250738585072014e-308
# Past this argument, Wright's omega is the identity to rounding.
_LINEAR_FROM = 1e20
# Below this, its value is too near underflow to refine.
_LEAST_ROOT = 1e-300


@inline
def larger(a: float, b: float) -> float:
    """The maximum in one instruction; `b` if either is nan."""
    return a if a > b else b


@inline
def smaller(a: float, b: float) -> float:
    """The minimum in one instruction; `b` if either is nan."""
    return a if a < b else b


@inline
def clip(x: float, low: float, high: float) -> float:
    """The point of [low, high] nearest to x; `low` if x is nan."""
    x = x if x > low else low
    return x if x < high else high


@inline
def exp(x: float) -> float:
    """e^x = 2^k e^r with |r| <= log(2) / 2, and e^r by its Taylor series."""
    x = clip(x, -746.0, 710.0)
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG2_HEAD) - k * _LOG2_TAIL
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    # Two factors reach the subnormal numbers and infinity, which one could not.
    power = bits_of(rounded) - _ROUNDER_BITS
    half = power >> 1
    return series * float_of((half + 1023) << 52) * float_of((power - half + 1023) << 52)


@inline
def log(x: float) -> float:
    """log x = k log 2 + 2 atanh(s), for x = 2^k (1 + s) / (1 - s). It is -708.4 below 2e-308."""
    bits = bits_of(larger(x, _LEAST_NORMAL))
    power = (bits - _ROOT_HALF_BITS) >> 52
    k = float_of(power + _ROUNDER_BITS) - _ROUNDER
    f = float_of(bits - (power << 52)) - 1.0
    s = f / (2.0 + f)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * (2 / 15 + s2 * (2 / 17))
    series = s2 * (low + s8 * (high + s8 * (2 / 19)))
    return k * _LOG2_HEAD + (f - (s * (f - series) - k * _LOG2_TAIL))


@inline
def log1p(x: float) -> float:
    """log(1 + x), with the part of x that the sum rounds away put back."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@inline
def _rough_log(x: float) -> float:
    """log x to within 0.001, for a first guess: the bits of x are nearly its logarithm."""
    bits = bits_of(x)
    f = float_of(bits & _FRACTION_BITS | _ONE_BITS) - 1.0
    k = float_of((bits >> 52) + _ROUNDER_BITS) - (_ROUNDER + 1023.0)
    return _LOG2_HEAD * (k + f) + f * (1.0 - f) * (0.2934 - 0.1084 * f)


@inline
def _rough_exp(x: float) -> float:
    """e^x to within 0.3%, for a first guess and |x| <= 700."""
    rounded = x * _LOG2_E + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LOG2_HEAD
    power = bits_of(rounded) - _ROUNDER_BITS
    return (1.0 + r * (1.015 + 0.503 * r)) * float_of((power + 1023) << 52)


@inline
def omega_guess(k: float, r: float) -> float:
    """To 3%, the t with t + k log t = r, which is k omega(r / k - log k) by Wright's function.

    omega(y) is near L (1 - log(1 + L) / (2 + L)), where L = log(1 + e^y).
    """
    y = clip(r / k - _rough_log(k), -700.0, _LINEAR_FROM)
    small = _rough_exp(larger(-abs(y), -700.0))
    soft = larger(y, 0.0) + small * (0.995 + small * (-0.415 + small * 0.113))
    return k * (soft - soft * _rough_log(1.0 + soft) / (2.0 + soft))


@inline
def omega_root(k: float, r: float, guess: float) -> float:
    """That t to rounding, by two of Halley's steps on the relative correction e to the guess."""
    inverse = 1.0 / k
    w, miss = guess * inverse, (r - guess) * inverse - log(guess)
    e = miss * (1.0 + w) / ((1.0 + w) * (1.0 + w) - 0.5 * miss)
    e2 = e * e
    tail = (1 / 5 - e * (1 / 6)) + e2 * ((1 / 7 - e * (1 / 8)) + e2 * (1 / 9))
    miss -= w * e + e * ((1.0 - e * 0.5) + e2 * ((1 / 3 - e * 0.25) + e2 * tail))
    w, t = w + w * e, guess + guess * e
    t += t * (miss * (1.0 + w) / ((1.0 + w) * (1.0 + w) - 0.5 * miss))
    regular = (guess > _LEAST_ROOT) & (abs(r) < _LINEAR_FROM * k) & (w > _LEAST_ROOT)
    return t if regular else larger(r, 0.0)


@inline
def wright_omega(y: float) -> float:
    """The w with w + log w = y, but at least 1e-300."""
    return larger(omega_root(1.0, y, omega_guess(1.0, y)), _LEAST_ROOT)


@inline
def halfway(low: float, high: float) -> float:
    """The median of the floats from low to high: bisecting by it ends within 64 steps."""
    a, b = bits_of(abs(low)), bits_of(abs(high))
    a, b = (-a if low < 0.0 else a), (-b if high < 0.0 else b)
    rank = (a >> 1) + (b >> 1) + (a & b & 1)
    return -float_of(-rank) if rank < 0 else float_of(rank)
