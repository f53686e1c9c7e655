"""One study, kept as untidily as people keep theirs, gives the clean numbers or a message with the cause."""

import re

import numpy as np
import pytest
from sheets import FORMATS, SITE, N, effect, saved, study, with_rows
from support import close, refused

CLASSES = [f"{site // 12 + 1}.{site % 12 + 1}" for site in SITE]
HOUSEHOLDS = [str(110101202403070000 + int(site)) for site in SITE]
WORDS = np.array(["never", "often", "always"])


@pytest.mark.parametrize("format", FORMATS)
def test_a_clean_study_gets_no_warning(format, tmp_path):
    data = study().assign(site=SITE + 1, school=[f"School {site}" for site in SITE], id=np.arange(N))
    for cluster in ("site", "school"):
        estimates, messages = effect(saved(data, format, tmp_path), cluster=cluster)
        close(estimates, effect(data, cluster="site")[0])
        assert not messages


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("seed", [0, 1])
def test_an_untidy_study_gives_the_clean_numbers(format, seed, tmp_path):
    rng = np.random.default_rng(seed)
    clean = study(seed)
    is_blank, is_unsure = rng.random((2, N)) < 0.05
    clean = clean.assign(site=SITE, share=5 * rng.integers(8, 14, N), arm=rng.integers(2, size=N))
    clean["y"] = np.digitize(clean["y"], [19, 21]) + 1
    untidy = clean.assign(
        site=[CLASSES, HOUSEHOLDS][seed],
        share=clean["share"].astype(str) + "%",
        arm=np.where(is_blank, " ", np.array(["control", "treated"])[clean["arm"]]),
        y=np.where(is_unsure, "Unsure", WORDS[clean["y"] - 1]),
    )[["site", "x", "m", "y", "share", "arm"]]
    sums = untidy[["x", "m"]].sum()
    means = untidy[["x", "m"]].mean().round(2)
    untidy = with_rows(untidy, [None] * 6, ["Total", *sums, *[None] * 3], ["Mean", *means, *[None] * 3])
    options = {"cluster": "site", "covariates": ["share", "arm"], "family": {"y": "ordered_logit"}}
    estimates, messages = effect(
        saved(untidy, format, tmp_path), levels={"y": WORDS}, na_values=["Unsure"], **options
    )
    close(estimates, effect(clean[~is_blank & ~is_unsure], **options)[0], 1e-6)
    causes = [
        "'Total' and 'Mean' in 'site'",
        "'share' holds numbers with a unit",
        "dropped for missing values",
    ]
    assert len(messages) == len(causes)
    assert all(re.search(cause, message, re.I) for cause, message in zip(causes, messages, strict=True))


@pytest.mark.parametrize("format", FORMATS)
def test_what_is_ambiguous_is_named(format, tmp_path):
    schools = np.array([f"School {site}" for site in SITE], object)
    schools[[5, 9]] = "school 5", "-99"
    data = study().assign(school=schools, site=np.where(np.arange(N) % 7, SITE + 1, -99))
    data["dose"] = np.where(np.arange(N) == 20, "unknown", (SITE % 4 * 10).astype(str).astype(object) + " mg")
    source = saved(data, format, tmp_path)
    said = " ".join(effect(source, cluster="school")[1])
    assert "'School 5' and 'school 5' differ only in case" in said
    assert "holds -99 in 1 rows" in said
    assert "na_values={'site': [-99]}" in " ".join(effect(source, cluster="site")[1])
    close(
        effect(source, cluster="site", na_values={"site": [-99]})[0],
        effect(data[data["site"] > 0], cluster="site")[0],
    )
    row = {"pandas": 20, "polars": 20}.get(format, 22 if FORMATS.index(format) < 6 else 21)
    with refused(f"(?i)'dose', row {row}: 'unknown' stands among cells that look like numbers with a unit"):
        effect(source, covariates="dose")
    with refused("(?i)names 'sight', which is no column"):
        effect(source, na_values={"sight": [-99]})
