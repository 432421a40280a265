"""A small table with numbers, labels and a known effect."""

import numpy as np
import pandas as pd


def people(n=300, seed=0):
    rng = np.random.default_rng(seed)
    age, income = rng.integers(20, 80, n), rng.uniform(900, 60_000, n).round(2)
    region = rng.choice(["east", "north", "süd"], n)
    drug = rng.random(n) < 0.2 + age / 150
    score = age / 20 + drug * (1 + 2 * (region == "north")) + rng.normal(0, 0.5, n)
    arm = np.where(drug, "drug", "placebo")
    return pd.DataFrame({"score": score.round(3), "arm": arm, "age": age, "income": income, "region": region})
