import semmed
from studies import sample, syntax, with_gaps


def fit(feature, **options):
    """The mediator is latent, and its product with w has no effect."""
    data = with_gaps(sample(feature, n=2500), None).assign(v=lambda d: (d.index % 7 - 3) / 2)
    if feature == "fiml":
        data["m2"] = data["m2"].mask(data.index % 5 == 0)
    own = syntax("latent", "+ v + c*M:v" + "\na == 1.25*b" * (feature == "constraints"))
    more = {"products": "+ w + x:w", "center": "+ w + x:w", "categorical": "+ level"}.get(feature, "")
    return semmed.fit(own.replace("a*x", f"a*x {more}"), data, **{"estimator": "lms"} | options)
