"""Use the solver from a library that takes a solver's name: `pip install PyPortfolioOpt`."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pypfopt import EfficientCVaR

import pmapd_model  # noqa: F401 (registers the name "PMAPD")

rng = np.random.default_rng(0)
days, assets = 2000, 100
market = 0.008 * rng.standard_t(4, (days, 1)) * rng.uniform(0.3, 1.5, assets)
own = rng.uniform(0.006, 0.02, assets) * rng.standard_t(4, (days, assets))
returns = pd.DataFrame(4e-4 + market + own)

shortfalls = {}
for solver in ("CLARABEL", "PMAPD"):
    model = EfficientCVaR(returns.mean(), returns, weight_bounds=(0, 0.1), solver=solver)
    model.min_cvar()
    shortfalls[solver] = model.portfolio_performance()[1]
    print(f"{solver:9} the mean loss on the worst 5% of days is {shortfalls[solver]:.4%}")
print(f"PMAPD's portfolio holds {np.count_nonzero(model.weights)} of {assets} assets.")

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for label, weights in {
    "equal weights": np.full(assets, 1 / assets),
    "least shortfall": model.weights,
}.items():
    ax.hist(100 * returns @ weights, np.linspace(-4, 4, 65), alpha=0.6, label=label)
ax.set(xlabel="daily return, %", ylabel="days", yscale="log")
ax.legend(frameon=False)
figure.savefig("portfolio_library.png", dpi=120)
print("Saved portfolio_library.png")
