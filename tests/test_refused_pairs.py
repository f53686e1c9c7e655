"""Each row of the table of support that test_support.py does not meet is provoked by a user's call.

A feature's recipe is the arguments that ask for it. A row's call has those of both its features.
"""

import re
from functools import cache, partial

import numpy as np
import pyreadstat
import pytest
import rdata
from support import refused, simulated, with_indicators

import semmed
from semmed import support
from semmed.cli.main import application
from semmed.support.records import Need

DATA = with_indicators(simulated(), ["x", "m", "w"])[0].assign(
    site=lambda data: data.index % 20,
    half=lambda data: data.index % 2,
    grade=lambda data: np.digitize(data["y"], data["y"].quantile([0.3, 0.7])),
    event=lambda data: 1 * (data["y"] > data["y"].median()),
)
SIMPLE = "m ~ x; y ~ x + m"
TWO_LEVELS = "level: 1\nm ~ x; y ~ m\nlevel: 2\nm ~ x; y ~ m"
FACTORS = "X =~ x_1 + x_2 + x_3; W =~ w_1 + w_2 + w_3"
LATENT_PRODUCT = f"{FACTORS}; y ~ X + W + X:W"
SLOPES = {"a1": 0.4, "b1": 0.4}


def fit(syntax=SIMPLE, data=DATA, **options):
    return semmed.fit(syntax, data, **options)


def power(coefficients=SLOPES, **options):
    pilot = coefficients() if callable(coefficients) else coefficients
    return semmed.power(pilot, **{"n": 40, "reps": 5, "test": "delta1"} | options)


def command(*words):
    application(words)(words, standalone_mode=False)


multilevel = partial(semmed.multilevel, DATA, x="x", m="m", y="y", cluster="site")
repeated = partial(semmed.repeated, DATA, m=("m", "m2"), y=("y", "c"))
pilot = cache(partial(semmed.mediate, DATA, x="x", m="m", y="y"))

RECIPES = {
    "twolevel": {"syntax": TWO_LEVELS, "cluster": "site"},
    "multilevel": {"function": multilevel},
    "paired": {"function": repeated},
    "matrix": {"data": None, "cov": DATA[["x", "m", "y"]].cov(), "n": len(DATA)},
    "matrix_frame": {"data": None, "cov": DATA[["x", "m", "y"]].cov(), "n": len(DATA)},
    "frame": {},
    "pooled": {"data": [DATA, DATA]},
    "listed": {"data": [DATA, DATA]},
    "families": {"family": {"y": "poisson"}},
    "ordered": {"ordered": ["y"]},
    "wlsmv": {"ordered": ["y"]},
    "mlr": {"estimator": "mlr"},
    "imputed": {"missing": "impute"},
    "imputed_by": {"imputed_by": "half"},
    "imputations": {"imputations": 5},
    "auxiliary": {"auxiliary": ["c"]},
    "std_lv": {"std_lv": True},
    "group_equal": {"group_equal": "regressions"},
    "group_partial": {"group_partial": "y ~ x"},
    "latent_product": {"syntax": LATENT_PRODUCT},
    "product_indicators": {"syntax": LATENT_PRODUCT},
    "lms": {"estimator": "lms"},
    "product_parameter": {"syntax": f"{LATENT_PRODUCT}; X:W ~~ y"},
    "second_order_factor": {"syntax": f"{FACTORS}; G =~ X + W; y ~ G + c + G:c"},
    "unscaled_factor": {"syntax": "X =~ NA*x_1 + x_2 + x_3; X ~~ 1*X; y ~ X + w + X:w"},
    "modelled_product": {"syntax": "m ~ x; grade ~ m + w + m:w", "ordered": ["grade"]},
    "response_variance": {"syntax": "grade ~ x; grade ~~ grade", "ordered": ["grade"]},
    "by_group": {"syntax": TWO_LEVELS.replace("m ~ x", "m ~ c(a, b)*x", 1)},
    "centred_difference": {"center": ["m"]},
    "serial": {"function": repeated, "serial": True},
    "threshold": {"function": power, "model": "y ~ a1*x; y | t1", "coefficients": {"a1": 0.3}},
    "sep": {"sep": ";"},
    "decimal": {"decimal": ","},
    "encoding": {"encoding": "utf-8"},
    "header": {"header": 1},
    "sheet": {"sheet": 0},
    "na_values": {"na_values": [-99]},
    "names": {"names": ["x", "m", "y"]},
    "footer": {"footer": 1},
    "stated": {"function": power},
    "pilot": {"function": power, "coefficients": pilot},
    "unpaired_pilot": {"coefficients": pilot},
    "repeated": {"function": power, "repeated": True},
    "cluster_size": {"function": power, "cluster_size": 5, "icc": 0.2},
    "model": {"model": 2},
    "other_model": {"model": 2},
    "syntax": {"model": "m ~ a1*x; y ~ b1*m"},
    "two_groups": {"two_groups": True},
    "family": {"family": {"y": "logit"}, "base_rate": {"y": 0.3}},
    "base_rate": {"base_rate": {"y": 0.3}},
    "dispersion": {"dispersion": {"y": 0.5}},
    "reliability": {"reliability": {"m": 0.8}},
    "stated_values": {"function": power},
    "ordered_family": {"family": {"m": "ordered_logit"}},
    "ordered_outcome": {"coefficients": partial(fit, "m ~ x; grade ~ m", family={"grade": "ordered_logit"})},
    "variable_with_family": {"function": power, "family": {"m": "logit"}, "base_rate": {"m": 0.3}},
    "variable_without_family": {"function": power},
    "family_without_dispersion": {"function": power, "family": {"y": "logit"}, "base_rate": {"y": 0.3}},
    "icc": {"function": power, "icc": 0.2},
    "between": {"function": power, "between": ["x"]},
    "random": {"function": power, "random": {"a1": 0.1}},
    "scope": {"function": power, "scope": "within"},
    "moderator": {"function": power, "moderator": "w"},
    "bootstrap": {"test": "bc"},
    "causal_steps": {"test": "causal_steps"},
    "moderating_mediator": {"model": 1, "effect": "total"},
    "test_of_slopes": {"test": "joint"},
    "compound_effect": {"function": power, "effect": "total"},
    "planned_total": {"effect": "total"},
    "mediator_product": {
        "function": power,
        "model": "m ~ a1*x; k ~ x; m ~~ k; y ~ x + b1*m + k + m:k + x:m:k + x:m + x:k",
    },
}

# Where the two recipes cannot simply be joined.
CALLS = {
    ("latent", "stated"): partial(power, model="M =~ m1 + m2 + m3; M ~ a1*x; y ~ b1*M"),
    ("twolevel", "stated"): partial(power, model=TWO_LEVELS),
    ("multilevel", "pilot"): partial(power, multilevel),
    ("twolevel", "pilot"): partial(power, partial(fit, TWO_LEVELS, cluster="site")),
    ("latent", "pilot"): partial(power, partial(fit, f"{FACTORS}; W ~ X; y ~ W")),
    ("ordered", "pilot"): partial(power, partial(fit, "m ~ x; grade ~ m", ordered=["grade"])),
    ("group", "pilot"): partial(power, partial(fit, group="half")),
    ("causal_steps", "family"): partial(power, test="causal_steps", **RECIPES["family"]),
    ("product", "family"): partial(power, test="prodclin", **RECIPES["family"]),
    ("twolevel", "cluster"): partial(fit, TWO_LEVELS),
    ("causal_steps", "effect=indirect"): partial(power, test="causal_steps", effect="direct"),
    ("group_equal=residuals", "wlsmv"): partial(
        fit, "m ~ x; grade ~ m", ordered=["grade"], group="half", group_equal="residuals"
    ),
    ("bootstrap", "boot=0"): lambda: fit(boot=0).indirect(method="percentile"),
    ("product", "compound_effect"): lambda: pilot().total(method="product"),
    ("effect_sizes", "delta"): lambda: pilot().effect_sizes(method="delta1"),
    ("effect_sizes", "product"): lambda: pilot().effect_sizes(method="prodclin"),
    ("standardize=xy", "paired"): lambda: repeated().indirect(standardize="xy"),
    ("invariance", "wlsmv"): lambda: fit(
        "X =~ x_1 + x_2 + x_3; grade ~ X", ordered="grade", group="half"
    ).invariance(),
    ("plot_of_slopes", "scopes"): lambda: multilevel().plot("slopes"),
    ("move_or_ratio", "families"): lambda: pilot().indirect(scale="ratio"),
    ("e_values", "outcome_with_family"): lambda: pilot().e_values(),
    ("picked_path", "effect=indirect"): lambda: pilot().differences(effect="total", through="m"),
    ("plot_of_curves", "families"): lambda: pilot().plot("curves"),
    ("plot_of_clusters", "multilevel"): lambda: pilot().plot("clusters"),
    ("decomposition_flag", "families"): partial(command, "demo", "--boot", "0", "--decomposition"),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The recipe for each kind of file."""
    table = DATA[["x", "m", "y"]].round(3)
    writers = {
        "text_file": ("csv", table.to_csv),
        "workbook": ("xlsx", table.to_excel),
        "r_file": ("rds", lambda path: rdata.write_rds(path, table)),
        "labelled_file": ("sav", partial(pyreadstat.write_sav, table)),
        "por_file": ("por", partial(pyreadstat.write_por, table)),
        "parquet_file": ("parquet", table.to_parquet),
    }
    folder = tmp_path_factory.mktemp("kinds")
    for ending, write in writers.values():
        write(str(folder / f"study.{ending}"))
    return {kind: {"data": folder / f"study.{ending}"} for kind, (ending, _) in writers.items()}


def recipe_of(feature, files):
    option, _, choice = feature.partition("=")
    return {option: choice} if choice else (RECIPES | files)[feature]


def partner_of(row):
    return row.needs if isinstance(row, Need) else row.beside


ROWS = [
    *(
        row
        for row in support.REFUSALS
        if row.beside not in support.METHODS or row.feature not in support.COMMON_FEATURES
    ),
    *support.NEEDS,
]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row.feature} and {partner_of(row)}")
def test_each_row_is_what_the_user_reads(row, files):
    call = CALLS.get((row.feature, partner_of(row)))
    if call is None:
        beside = {} if isinstance(row, Need) else recipe_of(row.beside, files)
        arguments = beside | recipe_of(row.feature, files)
        call = partial(arguments.pop("function", fit), **arguments)
    parts = (support.FEATURES[row.feature], support.title_of(partner_of(row)), row.reason)
    with refused(".*".join(map(re.escape, parts)) + "$") as caught:
        call()
    assert caught.type is row.error


def test_no_pair_has_two_rows():
    pairs = [frozenset((row.feature, row.beside)) for row in support.REFUSALS]
    assert len(set(pairs)) == len(pairs)


def test_a_front_end_learns_why_whichever_feature_came_first():
    assert "FIML assumes normal variables" in support.refusal(["cluster", "families"], "fiml")
    assert "FIML assumes normal variables" in support.refusal(["cluster", "fiml"], "families")
    assert support.refusal(["cluster", "center"], "families") is None
    assert "needs `missing='impute'`" in support.refusal([], "auxiliary")
    assert support.refusal(["imputed"], "auxiliary") is None
