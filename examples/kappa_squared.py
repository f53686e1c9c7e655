"""κ² given the total effect c (Preacher and Kelley, 2011) and given the direct effect c′.

It reproduces Tables 1 and 6 and the monotonicity plots of the master's thesis that proposed the
maximum indirect effect.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import semmed

print("Table 1: Wen and Fan's (2015) example, in which Preacher and Kelley's κ² rises as ab falls")
rows = []
for a, b, printed in ((0.291, 0.478, (0.143, 0.1415)), (0.25, 0.545, (0.146, 0.138))):
    for method, value in zip(("preacher_kelley", "separate"), printed, strict=True):
        found = semmed.kappa_squared(a, b, 0.19 - a * b, method=method).iloc[0]
        rows.append({"a": a, "b": b, "method": method, **found, "printed": value})
print(pd.DataFrame(rows).round(4).to_string(index=False))

print("\nTable 6: the joint maximum given c′. Given c it is always ±2, the bound of c - c′.")
PRINTED = {
    -0.1: (0.333, 0.222, 0.111, 0.0, 0.091, 0.182, 0.273, 0.364, 0.455),
    0.2: (0.5, 0.417, 0.333, 0.25, 0.167, 0.083, 0.0, 0.125, 0.25),
}
for direct, printed in PRINTED.items():
    totals = np.arange(-4, 5) / 10
    table = pd.concat([semmed.kappa_squared(0.8, (c - direct) / 0.8, direct) for c in totals])
    table = table.assign(printed=printed, given_c=table["indirect"].abs() / 2)
    print(f"c′ = {direct}\n{table.set_index(pd.Index(totals, name='c')).round(3)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for direct, dashes in ((-0.5, "-"), (0.25, "--")):
    table = pd.concat([semmed.kappa_squared(0.6, b, direct) for b in np.linspace(-0.6, 0.6, 49)])
    left.plot(table["indirect"], table["kappa2"], dashes, color="black", label=f"c′ = {direct}")
grid = [(a, b) for a in np.linspace(0.1, 0.8, 15) for b in np.linspace(-0.7, 0.7, 29)]
table = pd.concat([semmed.kappa_squared(a, b, -0.15, method="preacher_kelley") for a, b in grid])
right.plot(table["indirect"], table["kappa2"], ".", color="black", markersize=3)
left.set(title="Joint maximum: a larger |ab| gives a larger κ²", xlabel="ab", ylabel="κ²")
right.set(title="Preacher and Kelley, c′ = -0.15: it need not", xlabel="ab")
left.legend(frameon=False)
figure.savefig("kappa_squared.png")
