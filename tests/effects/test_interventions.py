"""Every numbered model against interventions on awkward populations, and against changes of no substance."""

import numpy as np
import pytest
from populations import (
    COVARIATES,
    PROCESS_EQUATIONS,
    awkward_population,
    measured,
    mediation_equations,
    moderators_in,
    terms,
)
from support import EQUATIONS, ROLES, close

import semmed

FORMULAS = {model: [formula.split(" ~ ")[1] for formula in pair] for model, pair in EQUATIONS.items()}
# The model, its latent variables and its two-valued ones.
LATENT = [
    (0, "xmy", ""),
    (0, "x", ""),
    (0, "m", "x"),
    (1, "xm", ""),
    (1, "m", ""),
    (1, "my", "x"),
    (2, "xw", ""),
    (2, "x", "w"),
    (2, "w", "x"),
    (2, "my", ""),
    (3, "mw", ""),
    (3, "m", "w"),
    (3, "w", ""),
    (3, "xy", ""),
    (4, "mz", "x"),
    (4, "x", "z"),
    (4, "w", ""),
    (5, "xmwy", ""),
    (5, "m", "xw"),
    (5, "w", ""),
    (5, "x", ""),
]


def path_moderators(first, second):
    """What multiplies X on its way to M, or M on its way to Y."""
    pairs = [("x", first), ("m", second)] if first else []
    return {
        n
        for source, formula in pairs
        for term in terms(formula)
        if source in term
        for n in term
        if n != source
    }


def assert_true_effects(fit, population, moderators, tolerance, latent=()):
    origins = population.data[list(latent)].mean()  # a latent variable's zero is its mean

    def check(table, truth):
        expected = []
        for row in table.to_dict("records"):
            probed = [key[3:] for key in row if key.startswith("at_") and not np.isnan(row[key])]
            point = {name: row[f"at_{name}"] + origins.get(name, 0) for name in probed}
            expected.append(truth(row, point))
        close(table["estimate"], expected, tolerance)
        return table

    def along(row, point):
        return population.along(row["path"].split(" -> "), point)

    check(fit.direct(method="delta1"), along)
    total = check(fit.total(method="delta1"), lambda _, point: population.total(point))
    assert not {f"at_{name}" for name in population.slopes} & set(total), "a mediator follows the cause"
    if len(population.slopes) == 1:
        return
    indirect = check(fit.indirect(method="delta1"), along)
    assert {name[3:] for name in indirect if name.startswith("at_")} == moderators
    if moderators:
        index = check(
            fit.moderation_index(method="delta1"),
            lambda row, point: population.index(row["path"].split(" -> "), row["moderator"], point),
        )
        assert set(index["moderator"]) == moderators
        for name in (name for name in moderators if population.data[name].nunique() == 2):
            own = index[index["moderator"] == name].dropna(axis=1, how="all")
            assert f"at_{name}" not in own, "two groups have one difference"


@pytest.mark.parametrize("two_valued", ["", "x", "w", "xwz"])
@pytest.mark.parametrize("model", FORMULAS)
def test_models_0_to_5(model, two_valued):
    population = awkward_population(mediation_equations(*FORMULAS[model]), model, two_valued)
    fit = semmed.mediate(
        population.data, x="x", m="m", y="y", model=model, covariates=COVARIATES, **ROLES[model]
    )
    assert_true_effects(fit, population, path_moderators(*FORMULAS[model]), 1e-7)


@pytest.mark.parametrize(("model", "latent", "two_valued"), LATENT)
def test_models_0_to_5_with_latent_variables(model, latent, two_valued):
    population = awkward_population(mediation_equations(*FORMULAS[model]), model, two_valued, n=60)
    data, factors = measured(population.data, latent)
    fit = semmed.mediate(
        data, x="x", m="m", y="y", model=model, covariates=COVARIATES, latent=factors, **ROLES[model]
    )
    assert_true_effects(fit, population, path_moderators(*FORMULAS[model]), 1e-4, latent)


def process_case(number, two_valued, several):
    first, second = PROCESS_EQUATIONS[number]
    mediators = ["m1", "m2", "m3"] if number == 6 else ["m1", "m2"] if several else ["m"]
    equations = mediation_equations(first, second, mediators, serial=number == 6)
    roles = {"x": "x", "y": "y", "m": mediators if first else None, **moderators_in(first, second)}
    return awkward_population(equations, number, two_valued), roles | {
        "model": number,
        "covariates": COVARIATES,
    }


@pytest.mark.parametrize(("two_valued", "several"), [("", False), ("xw", True)])
@pytest.mark.parametrize("number", PROCESS_EQUATIONS)
def test_process_numbers(number, two_valued, several):
    population, arguments = process_case(number, two_valued, several)
    fit = semmed.process(population.data, **arguments)
    assert_true_effects(fit, population, path_moderators(*PROCESS_EQUATIONS[number]), 1e-7)
    slopes = [name.split(" ~ ") for name in fit.coefficients().index if " ~ " in name]
    assert {(target, tuple(sorted(term.split(":")))) for target, term in slopes} == {
        (target, term or ("1",)) for target, own in population.slopes.items() for term in own
    }


@pytest.mark.parametrize("two_valued", ["", "x"])
@pytest.mark.parametrize(
    "equations",
    [
        {"m1": "x", "m2": "x", "y": "x + m1*m2"},
        {"m1": "x", "m2": "x + m1", "y": "x*m1 + x*m2"},
        {"m1": "x*w", "m2": "x*m1", "y": "x + m2*w + m1"},
    ],
)
def test_the_total_effect_where_mediators_moderate(equations, two_valued):
    population = awkward_population(equations, 0, two_valued)
    lines = [
        f"{y} ~ {' + '.join(':'.join(term) for term in own if term)}" for y, own in population.slopes.items()
    ]
    lines += ["m1 ~~ m2"] * ("m1" not in equations["m2"])
    table = semmed.fit("\n".join(lines), population.data).total("x", "y", method="delta1")
    points = [
        {name[3:]: row[name] for name in row if name.startswith("at_")} for row in table.to_dict("records")
    ]
    assert set(points[0]) <= {"x", "w"}
    close(table["estimate"], list(map(population.total, points)), 1e-7)


def statistics(fit, formulas):
    """The test of each effect at the default probe points, which move with the data."""
    questions = [fit.direct, fit.total] + [fit.indirect] * bool(formulas[0])
    questions += [fit.moderation_index] * bool(path_moderators(*formulas))
    tables = [question(method="delta2") for question in questions]
    return np.concatenate([np.sort(table["statistic"]) for table in tables])


def in_other_units(data):
    rng = np.random.default_rng(0)
    return data * 10 ** rng.uniform(-2, 2, data.shape[1]) + rng.uniform(-50, 50, data.shape[1])


def reordered(data, arguments):
    lists = {name: given[::-1] for name, given in arguments.items() if isinstance(given, list)}
    if arguments["model"] == 6:
        del lists["m"]  # the order of serial mediators is part of the model
    return data.sample(frac=1, random_state=0).iloc[:, ::-1], arguments | lists


def assert_same_tests(function, data, arguments, formulas, tolerance):
    shuffled, backwards = reordered(data, arguments)
    expected = statistics(function(data, **arguments), formulas)
    close(statistics(function(in_other_units(data), **arguments), formulas), expected, tolerance)
    close(statistics(function(shuffled, **backwards, center=True), formulas), expected, tolerance)


@pytest.mark.parametrize("number", PROCESS_EQUATIONS)
def test_units_centring_and_order_change_no_test(number):
    population, arguments = process_case(
        number, ["", "w", "x"][number % 3], several=number < 60 or number == 74
    )
    assert_same_tests(semmed.process, population.data, arguments, PROCESS_EQUATIONS[number], 1e-6)


@pytest.mark.parametrize(("model", "latent", "two_valued"), LATENT[1::2])
def test_units_centring_and_order_change_no_latent_test(model, latent, two_valued):
    """On a sample, which no model fits exactly."""
    population = awkward_population(mediation_equations(*FORMULAS[model]), model, two_valued, n=400)
    data, factors = measured(population.data, latent)
    arguments = {"x": "x", "m": "m", "y": "y", "model": model, "covariates": COVARIATES, **ROLES[model]}
    sample = data.sample(600, random_state=model)
    assert_same_tests(semmed.mediate, sample, arguments | {"latent": factors}, FORMULAS[model], 1e-3)
