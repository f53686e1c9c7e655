import semmed
from studies import FURTHER_TERMS, sample, syntax


def _mediator_by_name(fit, _):
    assert "x -> M -> y" in str(fit.explain(x="x", y="y"))


CHECKS = {"explain": _mediator_by_name}


def fit(feature, **options):
    """The mediator is latent. Its product with w explains z, and leaves the path to y alone."""
    data = sample(feature, n=2500)
    data["z"] = 0.3 * (data["m"] - 3) * (data["w"] - 2) + data.index % 7
    if feature == "fiml":
        data["m2"] = data["m2"].mask(data.index % 5 == 0)
    own = syntax("latent", "\nz ~ M + w + M:w" + "\na == 1.25*b" * (feature == "constraints"))
    more = FURTHER_TERMS.get(feature, "")
    if feature == "mlr":
        options = {"se": "hc1"}  # one option names the estimator, so the two cannot meet
    return semmed.fit(own.replace("a*x", f"a*x {more}"), data, estimator="lms", **options)
