"""What semmed writes as LaTeX compiles with pdflatex."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from support import compile_latex, designs, said, simulated, warns

import semmed
from semmed.present.text import tex


def all_latex(fit):
    group = {"group": fit.indirect(method="delta1")["group"].iloc[0]} if fit._analysis.sample.groups else {}
    parts = [fit.summary(method="delta1").to_latex(), fit.diagram(format="tikz")]
    for further in (
        lambda: fit.explain(**group),
        lambda: fit.summary(method="montecarlo", effect_sizes=True),
        lambda: fit.summary(method="delta1", sensitivity=True),
        lambda: fit.summary(method="delta1", tests=True),
    ):
        with contextlib.suppress(semmed.SemmedError):  # not every design has each
            parts.append(further().to_latex())
    return "\n\n".join(parts)


@pytest.mark.parametrize("design", designs())
def test_every_design_compiles(design):
    body = all_latex(designs()[design](boot=100))
    assert set(body) <= tex.AS_THEY_ARE
    compile_latex(body)


def test_names_with_common_signs_compile():
    names = {"x": "Δβ₁", "m": "Größe (m³)", "y": "CO₂ ≠ 0"}
    data = simulated().rename(columns=names).assign(age=np.resize(["≥ 65", "≤ 64 €"], 200))
    body, messages = said(lambda: all_latex(semmed.mediate(data, **names, group="age", boot=100)))
    assert r"$\geq$ 65" in body
    assert not [message for message in messages if "LaTeX" in message]
    compile_latex(body)


def test_each_character_that_gets_no_warning_compiles():
    escaped = [tex.escaped(f"a{chr(code)}b") for code in range(0x10000)]
    known = [text for text in escaped if set(text) <= tex.AS_THEY_ARE]
    assert len(known) > 400
    compile_latex("\n\n".join(known))


def test_a_long_or_wide_table_stays_on_the_paper():
    rows = pd.DataFrame(np.ones((150, 8))).add_prefix("estimate ").assign(name="a rather long name")
    body = semmed.table(rows).to_latex()
    assert body.count("a rather long name") == 150
    compile_latex(body)
    with warns("wider than an upright page"):
        semmed.table(rows.assign(name="a rather long name" * 5), "Wide").to_latex()


def test_another_script_stays_and_gets_a_warning():
    with warns("'ж'.*XeLaTeX"):
        assert "жж" in semmed.table(pd.DataFrame({"name": ["жж"]})).to_latex()
    fit = semmed.fit("y ~ ж", simulated().rename(columns={"x": "ж"}))
    with warns("'ж'.*XeLaTeX"):
        fit.diagram(format="tikz")
