import contextlib

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import close, refused, simulated, warns

import semmed
from semmed.model.parameters import Model, Parameter
from semmed.model.parser import parse
from semmed.model.writer import write

NAMES = st.lists(
    st.text("ab.é_ 1`#~日", min_size=1, max_size=4).filter(lambda s: s == s.strip()),
    min_size=6,
    max_size=6,
    unique=True,
)
VALUES = st.none() | st.floats(-1e6, 1e6)


@given(NAMES, st.data())
def test_writing_and_parsing_gives_the_same_model(names, data):
    parameters = {}
    for place, target in enumerate(names[2:], 2):
        for term in data.draw(
            st.lists(st.lists(st.sampled_from(names[:place]), min_size=1, max_size=3), max_size=3)
        ):
            label = data.draw(st.sampled_from([None, "p", "q.1", "odd label"]))
            p = Parameter((target,), "~", tuple(term), label, None if label else data.draw(VALUES))
            parameters.setdefault(p.key, p)
    assume(parameters)
    model = Model(tuple(parameters.values()))
    assert parse(write(model)) == model


@pytest.mark.parametrize(
    "formula", ["a*b - (a - b)", "-a^2", "(-a)^2", "a/(b*a)/b", "a^b^2", "sqrt(abs(a))*exp(-b) + log(2)"]
)
def test_definitions_survive_writing_and_have_r_s_precedence(formula):
    import math

    fit = semmed.fit(f"m ~ a*x; y ~ b*m; d := {formula}", simulated())
    assert parse(fit.syntax) == parse(f"m ~ a*x; y ~ b*m; d := {formula}")
    a, b = fit.coefficients().loc[["m ~ x", "y ~ m"], "estimate"]
    close(
        fit.defined(method="delta1")["estimate"],
        eval(formula.replace("^", "**"), vars(math) | {"a": a, "b": b}),
    )


@settings(max_examples=400)
@given(
    st.text(max_size=30)
    | st.lists(
        st.sampled_from([*"xym~+*:;()1-^/`\n ", "=~", ":=", "~~", "NA", "sqrt", "1e999"]), max_size=14
    ).map("".join)
)
def test_any_text_gives_a_model_or_a_semmed_error(text):
    with contextlib.suppress(semmed.SemmedError):
        assert isinstance(parse(text), Model)


def test_layout_does_not_change_the_model():
    assert parse("# a comment\nm + y ~ x +\n   w ; y ~ m  # more\n") == parse("m ~ x + w\ny ~ x + w + m")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m ~ x\ny ~ m + * x", "line 2, column 9"),
        ("m ~ x; y ~ m; x ~ y", "feedback loop: (m -> y -> x -> m|x -> m -> y -> x)"),
        ("y ~ a*x; a > 0", "inequality"),
        ("F <~ x + m", "formative"),
        ("group: 1\ny ~ x", "multiple groups"),
        ("y ~ c(a, b)*x + c(1, 2, 3)*x", "2 and of 3"),
        ("y ~ a*x; d := __import__('os')", "line 1"),
        ("y ~ a*x; d := a*bb", "bb"),
        ("", "no equation"),
    ],
)
def test_mistakes_are_named(text, message):
    with refused(message):
        parse(text)


def test_a_product_without_its_lower_terms_gets_a_warning():
    with warns("without its lower-order term 'w'"):
        semmed.fit("y ~ x + x:w", simulated())


def test_an_r_formula_is_not_silently_read_as_a_label():
    with warns("For an interaction write"):
        semmed.fit("y ~ x*w", simulated())
