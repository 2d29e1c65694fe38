"""Find one feedback that steadies a cart and pendulum of any length in a range, from an LMI.

With u = K x and K = Y inv(Q), the ellipsoid x' inv(Q) x <= 1 shrinks at a given rate if
A Q + Q A' + B Y + Y' B' + 2 rate Q is negative semidefinite. That is linear in A, so it is enough
to ask it of the shortest pendulum and the longest.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import pmapd_model as pm


def plant(length):
    """The state is the cart's place and speed, and the pole's angle and its rate."""
    A = np.array([[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 9.81 / length, 0]])
    return A, np.array([[0], [1], [0], [-1 / length]])


rate, start = 0.5, np.array([[0.5], [0], [0.1], [0]])
Q, Y = cp.Variable((4, 4), symmetric=True, name="Q"), cp.Variable((1, 4), name="Y")
peak = cp.Variable((1, 1), name="peak")  # bounds the square of the cart's acceleration
constraints = [
    cp.bmat([[np.eye(1), start.T], [start, Q]]) >> 0,
    cp.bmat([[peak, Y], [Y.T, Q]]) >> 0,
]
for A, B in map(plant, (0.5, 1.0)):
    flow = A @ Q + B @ Y + rate * Q
    constraints.append(flow + flow.T << 0)
problem = cp.Problem(cp.Minimize(peak), constraints)

print(pm.cross_check(problem))
K = Y.value @ np.linalg.inv(Q.value)
print(f"\nK = {K.round(2)}; the cart never accelerates by more than {problem.value**0.5:.2f} m/s2.")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4.5), layout="constrained")
times = np.linspace(0, 8, 200)
for length in (0.5, 0.75, 1.0):
    A, B = plant(length)
    states = np.hstack([expm((A + B @ K) * time) @ start for time in times])
    top.plot(times, states[0], label=f"a pole of {length} m")
    bottom.plot(times, np.degrees(states[2]))
top.set(ylabel="cart, m", title="One feedback for every length")
top.legend(frameon=False)
bottom.set(xlabel="seconds", ylabel="pole, degrees")
figure.savefig("lyapunov_control.png", dpi=120)
print("Saved lyapunov_control.png")
