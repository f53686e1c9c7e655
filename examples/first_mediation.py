"""A first mediation: do voters' own politics colour where they place Clinton, through their party?"""

import semmed

voters = semmed.datasets.anes96()
fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", covariates=["age", "educ"])

print(fit.summary())
print(fit.indirect(method="bca", standardize="xy"))
fit.diagram().figure.savefig("first_mediation.svg")
fit.report("first_mediation.html", effect_sizes=True, sensitivity=True)
