"""Every DCP atom of CVXPY, with arguments to try it on.

An argument is named by a kind and a shape: `R` is any real array, `P` is near a positive one, and
`S` is symmetric and near a positive definite matrix.
"""

import warnings
import zlib
from math import prod

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap


def R(*shape):
    return "real", shape


def P(*shape):
    return "positive", shape


def S(*shape):
    return "definite", shape


_rng = np.random.default_rng(0)
A, B, STACK = _rng.normal(size=(2, 3)), _rng.normal(size=(4, 3)), _rng.normal(size=(2, 4, 3))
GRAM, LOW_RANK = B.T @ B, A.T @ A
BAND = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(30, 30), format="csc")
DATA = np.array([0.5, 1.5, 1.0])


def _support(x):
    y = cp.Variable(3)
    return cp.suppfunc(y, [cp.norm(y - 1) <= 2, cp.sum(cp.exp(y)) <= 9, y >= -0.5])(x)


def _conv(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.conv(DATA, x)


NONLINEAR = {
    "abs(x)": (cp.abs, R(2, 2)),
    "cummax(x)": (lambda x: cp.cummax(x, axis=1), R(2, 3)),
    "cvar(x, beta)": (lambda x: cp.cvar(x, 0.6), R(6)),
    "dotsort(x, w)": (lambda x: cp.dotsort(x, DATA), R(4)),
    "entr(x)": (cp.entr, P(3)),
    "exp(x)": (cp.exp, R(3)),
    "geo_mean(x)": (cp.geo_mean, P(3)),
    "geo_mean(x, p)": (lambda x: cp.geo_mean(x, [1, 0, 2, 4]), P(4)),
    "geo_mean(x, axis)": (lambda x: cp.geo_mean(x, axis=1, approx=False), P(2, 3)),
    "harmonic_mean(x)": (cp.harmonic_mean, P(3)),
    "huber(x, M)": (lambda x: cp.huber(x, 0.7), R(4)),
    "inv_pos(x)": (cp.inv_pos, P(3)),
    "inv_prod(x)": (cp.inv_prod, P(3)),
    "kl_div(x, c)": (lambda x: cp.kl_div(x, DATA), P(3)),
    "kl_div(c, x)": (lambda x: cp.kl_div(DATA, x), P(3)),
    "kl_div(x, y)": (cp.kl_div, P(3), P()),
    "lambda_max(X)": (cp.lambda_max, S(3, 3)),
    "lambda_max(X), X not symmetric": (cp.lambda_max, R(2, 2)),
    "lambda_max(X), X a stack": (cp.lambda_max, S(2, 2, 2)),
    "lambda_min(X)": (cp.lambda_min, S(3, 3)),
    "lambda_sum_largest(X, k)": (lambda x: cp.lambda_sum_largest(x, 2), S(3, 3)),
    "lambda_sum_smallest(X, k)": (lambda x: cp.lambda_sum_smallest(x, 2), S(3, 3)),
    "log(x)": (cp.log, P(3)),
    "log1p(x)": (cp.log1p, P(3)),
    "log_det(X)": (cp.log_det, S(3, 3)),
    "log_normcdf(x)": (cp.log_normcdf, R(2)),
    "log_sum_exp(x)": (cp.log_sum_exp, R(2, 2)),
    "log_sum_exp(x, axis)": (lambda x: cp.log_sum_exp(x, axis=1, keepdims=True), R(2, 3)),
    "loggamma(x)": (cp.loggamma, P(2)),
    "logistic(x)": (cp.logistic, R(3)),
    "matrix_frac(x, P)": (cp.matrix_frac, R(2, 2), S(2, 2)),
    "matrix_frac(x, P), P constant": (lambda x: cp.matrix_frac(x, GRAM), R(3)),
    "max(x)": (cp.max, R(4)),
    "max(x, axis)": (lambda x: cp.max(x, axis=(0, 2)), R(2, 2, 2)),
    "maximum(x, c)": (lambda x: cp.maximum(x, DATA - 1), R(2, 3)),
    "maximum(x, y, ...)": (cp.maximum, R(3), R(3), R()),
    "min(x, axis)": (lambda x: cp.min(x, axis=0), R(3, 2)),
    "minimum(x, y)": (cp.minimum, R(3), R(3)),
    "mixed_norm(X, 2, 1)": (lambda x: cp.mixed_norm(x, 2, 1), R(3, 2)),
    "mixed_norm(X, 1, 2)": (lambda x: cp.mixed_norm(x, 1, 2), R(3, 2)),
    "neg(x)": (cp.neg, R(4)),
    "norm(X, 1)": (lambda x: cp.norm(x, 1), R(2, 3)),
    'norm(X, "fro")': (lambda x: cp.norm(x, "fro"), R(2, 2)),
    "norm(x, 2) ** 2": (lambda x: cp.norm(x) ** 2, R(3)),
    "norm1(x)": (cp.norm1, R(4)),
    "norm1(x, axis)": (lambda x: cp.norm1(x, axis=0, keepdims=True), R(3, 2)),
    "norm2(x)": (cp.norm2, R(4)),
    "norm2(x, axis)": (lambda x: cp.norm2(x, axis=1), R(2, 3)),
    "norm_inf(x)": (cp.norm_inf, R(4)),
    "norm_inf(x, axis)": (lambda x: cp.norm_inf(x, axis=1), R(2, 3)),
    "normNuc(X)": (cp.normNuc, R(2, 3)),
    "pnorm(x, p), p > 1, not 2": (lambda x: cp.pnorm(x, 3), R(3)),
    "pnorm(x, p), 0 < p < 1": (lambda x: cp.pnorm(x, 0.4, approx=False), P(3)),
    "pnorm(x, p), p < 0": (lambda x: cp.pnorm(x, -2), P(3)),
    "pos(x)": (cp.pos, R(4)),
    "power(x, 4)": (lambda x: cp.power(x, 4), R(3)),
    "power(x, 6)": (lambda x: cp.power(x, 6), P(3)),
    "power(x, 6, approx=False)": (lambda x: cp.power(x, 6, approx=False), R(3)),
    "power(x, p), p > 1": (lambda x: cp.power(x, 1.5), P(3)),
    "power(x, p), 0 < p < 1": (lambda x: cp.power(x, 0.3), P(3)),
    "power(x, p), p < 0": (lambda x: cp.power(x, -2), P(3)),
    "ptp(x)": (cp.ptp, R(4)),
    "quad_form(x, P)": (lambda x: cp.quad_form(x, GRAM), R(3)),
    "quad_form(x, P), P of low rank": (lambda x: cp.quad_form(x, -LOW_RANK), R(3)),
    "quad_form(x, P), P sparse": (lambda x: cp.quad_form(x, BAND), R(30)),
    "quad_over_lin(x, c)": (lambda x: cp.quad_over_lin(x, 2.5), R(3)),
    "quad_over_lin(x, y)": (lambda x, y: cp.quad_over_lin(x, y, axis=0), R(2, 2), P()),
    "quantum_cond_entr(X, dims)": (lambda x: cp.quantum_cond_entr(x, [1, 2], sys=1), S(2, 2)),
    "quantum_rel_entr(X, Y)": (lambda x, y: cp.quantum_rel_entr(x, y, (1, 1)), S(2, 2), S(2, 2)),
    "rel_entr(x, c)": (lambda x: cp.rel_entr(x, DATA), P(3)),
    "rel_entr(c, x)": (lambda x: cp.rel_entr(DATA, x), P(3)),
    "rel_entr(x, y)": (cp.rel_entr, P(3), P(3)),
    "scalene(x, a, b)": (lambda x: cp.scalene(x, 2, 0.5), R(3)),
    "sigma_max(X)": (cp.sigma_max, R(3, 2)),
    "sqrt(x)": (cp.sqrt, P(3)),
    "square(x)": (cp.square, R(3)),
    "std(x)": (cp.std, R(4)),
    "sum_largest(x, k)": (lambda x: cp.sum_largest(x, 2.5), R(5)),
    "sum_largest(x, k, axis)": (lambda x: cp.sum_largest(x, 2, axis=1), R(2, 3)),
    "sum_smallest(x, k)": (lambda x: cp.sum_smallest(x, 2), R(4)),
    "sum_squares(x)": (cp.sum_squares, R(2, 2)),
    "sum_squares(x, axis)": (lambda x: cp.sum_squares(x, axis=1), R(2, 3)),
    "suppfunc(y, constraints)(x)": (_support, R(3)),
    "tr_inv(X)": (cp.tr_inv, S(2, 2)),
    "tv(x)": (cp.tv, R(5)),
    "tv(X)": (cp.tv, R(3, 3)),
    "var(x)": (cp.var, R(4)),
    "von_neumann_entr(X)": (cp.von_neumann_entr, S(2, 2)),
    "xexp(x)": (lambda x: cp.xexp(nonneg_wrap(x)), P(2)),
}

AFFINE = {
    "bmat": (lambda x, y: cp.bmat([[x, y], [y.T, np.eye(1)]]), R(2, 2), R(2, 1)),
    "broadcast_to": (lambda x: cp.broadcast_to(x, (2, 2, 3)), R(2, 1)),
    "broadcasting": (lambda x, y: x + y - cp.multiply(x, A), R(2, 1), R(1, 3)),
    "concatenate": (lambda x, y: cp.concatenate([x, y], axis=2), R(2, 1, 2), R(2, 1, 1)),
    "concatenate, flat": (lambda x, y: cp.concatenate([x, A, y], axis=None), R(2, 2), R(2)),
    "conj": (cp.conj, R(2)),
    "real and imag": (lambda x: cp.real((2 + 1j) * x) + cp.imag(3j * x), R(2)),
    "conv": (_conv, R(3)),
    "convolve": (lambda x: cp.convolve(DATA, x), R(4)),
    "convolve, a long signal": (lambda x: cp.convolve(DATA, x), R(40)),
    "cumsum": (lambda x: cp.cumsum(x, axis=1), R(2, 3, 2)),
    "cumsum, flat": (lambda x: cp.cumsum(x, axis=None), R(2, 3)),
    "cumsum, long": (lambda x: cp.cumsum(x)[::20], R(70)),
    "diag, of a matrix": (lambda x: cp.diag(x, 1), R(3, 3)),
    "diag, of a vector": (lambda x: cp.diag(x, -1), R(2)),
    "diff": (lambda x: cp.diff(x, 2, axis=1), R(2, 4)),
    "division": (lambda x: x / A + x / 3, R(2, 3)),
    "einsum": (lambda x: cp.einsum("bij,jk->bk", STACK, x), R(3, 2)),
    "hstack": (lambda x, y: cp.hstack([x, 1, y]), R(2), R()),
    "hstack, of matrices": (lambda x: cp.hstack([x, A, x]), R(2, 2)),
    "index": (lambda x: x[::-1, 1:] + x[-1, 0], R(2, 3)),
    "index, by arrays": (lambda x: x[[0, 1, 1], [2, 0, 0]] + x[:, None, 0][0], R(2, 3)),
    "index, by a mask": (lambda x: x[A > 0], R(2, 3)),
    "kron": (lambda x: cp.kron(A, x) + cp.kron(x, A), R(2, 2)),
    "matmul": (lambda x: cp.matmul(A, x) @ B, R(3, 4)),
    "matmul, by vectors": (lambda x: DATA @ x + x @ DATA + DATA @ x @ DATA, R(3, 3)),
    "matmul, sparse": (lambda x: sp.csr_array(A) @ x @ sp.coo_array(B), R(3, 4)),
    "matmul, by a stack": (lambda x: STACK @ x, R(3, 2)),
    "matmul, of a stack": (lambda x: A @ x @ A, R(2, 3, 2)),
    "matmul, of a stack by a stack": (lambda x: x @ STACK, R(2, 1, 4)),
    "mean": (lambda x: cp.mean(x, axis=0), R(2, 3)),
    "moveaxis": (lambda x: cp.moveaxis(x, [0], [2]), R(2, 3, 2)),
    "multiply": (lambda x: cp.multiply(sp.csc_array(A), x), R(2, 3)),
    "outer": (lambda x: cp.outer(x, DATA), R(2)),
    "partial_trace": (lambda x: cp.partial_trace(x, (2, 2), 1), R(4, 4)),
    "partial_transpose": (lambda x: cp.partial_transpose(x, (2, 2), 0), R(4, 4)),
    "permute_dims": (lambda x: cp.permute_dims(x, [1, 2, 0]), R(2, 3, 2)),
    "power": (lambda x: cp.power(x, 1) + cp.power(x, 0), R(2)),
    "promote": (lambda x: cp.promote(x, (2, 2)), R()),
    "reshape": (lambda x: cp.reshape(x, (3, 2), "C") - 2 * cp.reshape(x, (3, 2), "F"), R(2, 3)),
    "squeeze": (cp.squeeze, R(2, 1, 2)),
    "stack": (lambda x, y: cp.stack([x, y], axis=1), R(2, 2), R(2, 2)),
    "sum": (lambda x: cp.sum(x, axis=(0, 2), keepdims=True), R(2, 3, 2)),
    "swapaxes": (lambda x: cp.swapaxes(x, 0, 2), R(2, 3, 2)),
    "trace": (cp.trace, R(2, 3, 3)),
    "transpose": (cp.transpose, R(2, 3)),
    "upper_tri": (cp.upper_tri, R(3, 3)),
    "vdot": (lambda x: cp.vdot(A, x) + cp.scalar_product(x, A**2), R(2, 3)),
    "vec": (lambda x: cp.vec(x, "C") + 2 * cp.deep_flatten(x), R(2, 3)),
    "vec_to_upper_tri": (cp.vec_to_upper_tri, R(3)),
    "vstack": (lambda x, y: cp.vstack([x, DATA, y]), R(3), R(2, 3)),
    "psd_wrap": (lambda x: cp.psd_wrap(x) + cp.symmetric_wrap(x) + cp.hermitian_wrap(x), S(2, 2)),
}


def example(name):
    """The atom on free affine arguments of `x`, which put it inside its domain at x = 0."""
    function, *kinds = {**NONLINEAR, **AFFINE}[name]
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    x = cp.Variable(sum(prod(shape) for _, shape in kinds) + 1, name="x")
    arguments = []
    for kind, shape in kinds:
        mixing = rng.normal(size=(prod(shape), x.size)) / np.sqrt(x.size)
        argument = cp.reshape(mixing @ x, shape, order="F")
        if kind == "real":
            argument = argument + 0.3 * rng.normal(size=shape)
        elif kind == "positive":
            argument = argument + rng.uniform(1, 2, size=shape)
        else:
            argument = (
                argument + cp.swapaxes(argument, -1, -2) + np.diag(2.0 + np.arange(shape[-1]))
            )
            argument = cp.symmetric_wrap(argument / 2) if len(shape) == 2 else argument / 2
        arguments.append(argument)
    return function(*arguments), x, rng


def as_cost(name):
    atom, x, rng = example(name)
    sign = 1 if atom.is_convex() else -1
    cost = sign * cp.sum(cp.multiply(rng.uniform(0.5, 1.5, atom.shape), atom))
    objective = cost + cp.sum_squares(x - 0.5 * rng.normal(size=x.size))
    return cp.Problem(cp.Minimize(objective), [cp.sum(x) == 0.1])


def as_constraint(name):
    """The bound is a little beyond the value at x = 0, and the objective pushes against it."""
    atom, x, rng = example(name)
    sign = 1 if atom.is_convex() else -1

    def value_at(point):
        x.value = point
        # `value` refuses a matrix that is not symmetric, where the constraint makes it so.
        return np.reshape((1 * atom).value, atom.shape)

    level = value_at(np.zeros(x.size)) + sign * rng.uniform(0.05, 0.1, atom.shape)
    target = max(rng.normal(size=(4, x.size)), key=lambda t: sign * value_at(0.01 * t).sum())
    x.value = None
    constraint = atom <= level if sign > 0 else atom >= level
    return cp.Problem(cp.Maximize(1 - cp.sum_squares(x - target)), [constraint])
