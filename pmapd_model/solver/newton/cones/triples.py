"""Vectors of three numbers, for kernels."""

from pmapd_model.runtime.jit import inline

Triple = tuple[float, float, float]


@inline
def dot(a: Triple, b: Triple) -> float:
    """The inner product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def mix(first: float, a: Triple, second: float, b: Triple) -> Triple:
    """`first a + second b`."""
    return first * a[0] + second * b[0], first * a[1] + second * b[1], first * a[2] + second * b[2]


@inline
def cross(a: Triple, b: Triple) -> Triple:
    """The cross product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def log_third(psi: float, g: Triple, a: Triple, b: Triple, bends: tuple[Triple, ...]) -> Triple:
    """`(-log psi)'''[a, b]`, from `g = psi'` and the bends `psi'' a, psi'' b, psi'''[a, b]`."""
    along, across = dot(g, a) / psi, dot(g, b) / psi
    total = mix(dot(a, bends[1]) / psi - 2 * along * across, g, -1.0, bends[2])
    return mix(1 / psi, total, 1 / psi, mix(across, bends[0], along, bends[1]))
