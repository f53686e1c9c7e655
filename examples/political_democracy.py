"""Latent mediation: industrialization in 1960 affects democracy in 1965 through democracy in 1960."""

from common import QUICK

import semmed

MODEL = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + y2 + y3 + y4
    dem65 =~ y5 + y6 + y7 + y8
    dem60 ~ ind60
    dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""

countries = semmed.datasets.political_democracy()
fit = semmed.fit(MODEL, countries, boot=200 if QUICK else 5000)
print(countries.attrs["credit"])
print(fit.summary())
print(semmed.table(fit.indirect(standardize="xy"), "Standardized"))
fit.diagram(standardize="xy").figure.savefig("political_democracy.svg")
