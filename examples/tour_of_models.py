"""Models 1 to 5 on one data set: who moderates what, and where the indirect effect holds."""

import matplotlib.pyplot as plt

import semmed

voters = semmed.datasets.anes96()
MODERATORS = {1: {}, 2: {"w": "educ"}, 3: {"w": "educ"}, 4: {"w": "educ", "z": "age"}, 5: {"w": "educ"}}

figure, rows = plt.subplots(5, 2, figsize=(12, 14), layout="constrained")
for (number, roles), (left, right) in zip(MODERATORS.items(), rows, strict=True):
    fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", model=number, **roles)
    print(f"\nModel {number}\n{fit.syntax}\n")
    print(semmed.table(fit.indirect(), "Conditional indirect effect"))
    print(semmed.table(fit.moderation_index(), "Index of moderated mediation"))
    print(fit.johnson_neyman(roles.get("w", "selfLR"), at={"age": 45} if "z" in roles else None))
    fit.diagram("conceptual", ax=left)
    fit.diagram("tate", ax=right)
    left.set_title(f"Model {number}", loc="left")
figure.savefig("tour_of_models.png")
