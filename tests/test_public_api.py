"""What is public keeps working for good, so a change here must only ever add."""

import inspect
import re
from pathlib import Path

import pytest
import typer.main
from support import numbered

import semmed
from semmed.cli.main import application
from semmed.options.fitting import Options
from semmed.options.planning import PlanOptions
from semmed.options.table import table_of

ROOT = Path(__file__).parents[1]


def described(name, thing):
    if not inspect.isfunction(thing):
        return name
    bare = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def surface():
    fit, simple = numbered(2, boot=200), numbered(0, boot=200)
    yield from (described(name, getattr(semmed, name)) for name in semmed.__all__)
    yield from (
        described(f"datasets.{name}", getattr(semmed.datasets, name)) for name in semmed.datasets.__all__
    )
    for result in (fit, fit.johnson_neyman("w"), fit.summary(), semmed.product_normal([1, 1], [1, 1])):
        own = type(result)
        yield from (
            described(f"{own.__name__}.{name}", getattr(own, name, None))
            for name in dir(result)
            if name[0] != "_"
        )
    yield f"Options: {' '.join(table_of(Options))}"
    yield f"Design: {' '.join(table_of(PlanOptions))}"
    tables = {
        name: getattr(fit, name)()
        for name in (
            "coefficients",
            "indirect",
            "moderation_index",
            "effect_sizes",
            "sensitivity",
            "mediation_tests",
            "causal_steps",
        )
    }
    tables |= {
        "regions": fit.johnson_neyman("w").regions,
        "decomposition": simple.decomposition(1, 2),
        "power": semmed.power({}, n=20, test="joint", reps=5),
        "sample_size": semmed.sample_size({"a1": 1, "b1": 1}, test="joint", reps=1000),
        "kappa_squared": semmed.kappa_squared(0.3, 0.3, 0),
        "fit_indices": fit.fit_indices().index,
        "summary": fit.summary().to_dict(),
    }
    yield from (f"columns of {name}: {' '.join(table)}" for name, table in tables.items())
    for name, command in typer.main.get_command(application()).commands.items():
        yield f"semmed {name}: {' '.join(flag for p in command.params for flag in p.opts if flag[0] == '-')}"


def test_the_public_surface_is_pinned():
    assert list(surface()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_public_functions_have_examples():
    functions = [getattr(semmed, name) for name in semmed.__all__] + [
        getattr(semmed.Fit, n) for n in dir(semmed.Fit) if n[0] != "_"
    ]
    assert [f.__name__ for f in functions if inspect.isfunction(f) and ">>>" not in f.__doc__] == []


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, names)
    out = capsys.readouterr().out
    assert len(names) > 2
    assert all(shown in out for shown in re.findall(r"```text\n(.*?)```", text, re.S))
