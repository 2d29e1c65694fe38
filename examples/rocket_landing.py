"""Land a rocket on the least fuel. Its thrust and its glide slope are second-order cones."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import pmapd_model as pm

steps, h = 60, 0.5  # of half a second
gravity, most = np.array([0, -9.81]), 18.0  # m/s2
place = cp.Variable((steps + 1, 2), name="place")
speed = cp.Variable((steps + 1, 2), name="speed")
thrust = cp.Variable((steps, 2), name="thrust")  # for each kilogram
size = cp.norm(thrust, axis=1)
constraints = [
    place[0] == [900, 1400],
    speed[0] == [25, -50],
    place[-1] == 0,
    speed[-1] == 0,
    cp.diff(speed) == h * (thrust + np.tile(gravity, (steps, 1))),
    cp.diff(place) == h * (speed[1:] + speed[:-1]) / 2,
    size <= most,
    cp.norm(place, axis=1) <= 1.5 * place[:, 1],  # stay well above the ground around the pad
]
problem = cp.Problem(cp.Minimize(h * cp.sum(size)), constraints)

print(pm.cross_check(problem))
print(f"\nThe engine burns for {h * (size.value > most / 2).sum():g} of {h * steps:g} seconds.")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
left.plot(*place.value.T, color="black")
left.quiver(*place.value[:-1:2].T, *-thrust.value[::2].T, color="#dd8452", scale=160, minlength=0)
left.plot([0, 1200], [0, 1200 / (1.5**2 - 1) ** 0.5], "--", color="0.6")
left.set(xlabel="distance, m", ylabel="height, m", title="The path, and the exhaust")
right.stairs(size.value, h * np.arange(steps + 1), color="#dd8452", fill=True)
right.set(xlabel="seconds", ylabel="thrust, m/s2", title="Full thrust or none")
figure.savefig("rocket_landing.png", dpi=120)
print("Saved rocket_landing.png")
