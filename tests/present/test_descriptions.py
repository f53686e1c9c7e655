"""How a summary describes the model, the sample and the methods."""

import pytest
from support import DEMOCRACY, numbered, simulated

import semmed


def words(fit, **options):
    """The summary on one line, with a bar at each end of a paragraph."""
    paragraphs = str(fit.summary(**options)).split("\n\n")
    return "|" + "|".join(" ".join(paragraph.split()) for paragraph in paragraphs) + "|"


@pytest.mark.parametrize(
    ("syntax", "expected"),
    [
        ("y ~ x", "x affects y directly."),
        ("m ~ x; y ~ m", "x affects y through m."),
        ("m ~ x; m2 ~ m; y ~ x + m2", "x affects y directly and through m and m2."),
        ("m ~ x; y ~ c", "x affects m directly. c affects y directly."),
        ("y ~ x + w + x:w", "x affects y directly. w moderates the effect of x on y."),
        (
            "m ~ x + w + x:w; y ~ m + w + m:w",
            "x affects y through m. w moderates the effects of x on m and of m on y.",
        ),
        ("y ~ x + x:w:z", "x affects y directly. w and z jointly moderate the effect of x on y."),
    ],
)
def test_the_model_in_words(syntax, expected):
    fit = semmed.fit(syntax, simulated(), boot=0)
    assert fit.summary(method="delta1").to_dict()["model"] == "Path model"
    assert f"|This is the model, not a finding: {expected}|" in words(fit, method="delta1")


def test_a_long_list_of_causes_and_outcomes_is_cut_short():
    text = words(semmed.fit("m + m2 + y ~ x + w + z", simulated(), boot=0))
    assert text.count(" directly.") == 8
    assert "directly. 1 more pair" in text
    assert " of a predictor and an outcome follow" in text
    assert "more pair" not in words(semmed.fit("m + y ~ x + w + z + c", simulated(), boot=0))


def test_covariates_centres_and_reference_levels():
    data = simulated()
    text = words(numbered(2, data, covariates=["c", "group"], center=True, boot=0), method="delta1")
    assert ". Each equation adjusts for c and group.|" in text
    assert (
        "|N = 200. Standard errors are by maximum likelihood. The coefficients are for centred variables "
        f"(x at {data['x'].mean():.6g} and w at {data['w'].mean():.6g}); probe points are in the data's own "
        "units. The reference level of group is control.|"
    ) in text


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"se": "ols"}, "by ordinary least squares"),
        ({"se": "hc3"}, "robust (HC3)"),
        ({"cluster": "site"}, "robust to clustering, with 25 clusters"),
        ({"cluster": "site", "se": "hc2"}, "robust to clustering, with 25 clusters (HC2)"),
    ],
)
def test_the_kind_of_error(options, expected):
    assert f"|N = 200. Standard errors are {expected}.|" in words(numbered(0, **options), method="delta1")


def test_gaps_are_mentioned():
    fit = numbered(0, simulated().assign(y=lambda d: d["y"].mask(d.index < 9)), missing="fiml")
    expected = "|N = 200, with missing values handled by full-information maximum likelihood. Standard"
    assert expected in words(fit, method="delta1")


@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("delta2", {}, "intervals by the second-order delta method"),
        ("prodclin", {}, "intervals by PRODCLIN"),
        ("montecarlo", {"seed": 3}, "Monte Carlo intervals from 100,000 draws (seed 3)"),
        ("bc", {"boot": 1200}, "bias-corrected bootstrap intervals from 1,200 resamples (seed 0)"),
        (
            "percentile",
            {"boot": 200, "cluster": "site"},
            "percentile bootstrap intervals from 200 resamples of whole clusters (seed 0)",
        ),
    ],
)
def test_the_kind_of_interval(method, options, expected):
    assert f"effects have 90% {expected}. " in words(numbered(0, **options), method=method, level=0.9)


def test_a_latent_model_and_its_fit_as_lavaan_prints_it():
    fit = semmed.fit(DEMOCRACY, cov=semmed.datasets.political_democracy().cov(), n=75)
    text = words(fit, method="delta1")
    assert fit.summary(method="delta1").to_dict()["model"] == "Structural equation model"
    assert ". ind60 is measured by x1, x2 and x3. dem60 is measured by y1, y2, y3 and y4. " in text
    assert "|N = 75, from a covariance matrix. Standard" in text
    assert (
        "|χ²(35) = 38.13, p = .329, CFI = .995, TLI = .993, RMSEA = .035, 90% CI [.000, .092], SRMR = .044.|"
    ) in text
