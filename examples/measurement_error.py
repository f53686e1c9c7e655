"""Simulated data: error in the mediator shrinks the indirect effect and invents a direct one."""

import numpy as np
import pandas as pd
from common import indicators

import semmed

rng, n = np.random.default_rng(0), 20_000
x = rng.normal(size=n)
m = 0.5 * x + rng.normal(size=n)
data = pd.DataFrame({"x": x, "y": 0.6 * m + rng.normal(size=n), **indicators("m", m, rng, noise=1.2)})
data["score"] = data[["m1", "m2", "m3"]].mean(axis=1)

fits = {
    "Scale score": semmed.mediate(data, x="x", m="score", y="y"),
    "Latent mediator": semmed.mediate(data, x="x", m="M", y="y", latent={"M": ["m1", "m2", "m3"]}),
}
print("In the population the indirect effect is 0.30 and the direct effect is 0.\n")
for name, fit in fits.items():
    print(
        semmed.table(pd.concat([fit.indirect(method="product"), fit.direct()], ignore_index=True), name), "\n"
    )

for reliability in (1.0, 0.8, 0.6):
    needed = semmed.sample_size({"a1": 0.5, "b1": 0.3}, test="joint", reliability={"m": reliability})
    print(
        f"With a = .5, b = .3 and a mediator of reliability {reliability}, power .8 needs N = "
        f"{needed['n'][0]}."
    )
