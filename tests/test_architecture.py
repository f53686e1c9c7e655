"""The shape that docs/architecture.md describes, where import-linter cannot see it."""

import ast
import re
from pathlib import Path

import networkx as nx
import pytest

import semmed

PACKAGE = Path(semmed.__file__).parent
PAST_ESTIMATE = ("effects", "inference", "planning", "present", "results", "api", "cli")
CHOOSES_THE_STUDY = PACKAGE / "planning" / "choice.py"  # as estimate/choice.py chooses the Estimator

# Each of these, read from a model, sample, design or estimator, tells what kind of fit it is.
KIND_OF_FIT = re.compile(
    r"""
    (?<!description)\.(
        families | multilevel | ordered | integrates
        | is_survey | is_clustered | is_stratified_by_groups | needs_sandwich
        | imputations | has_gaps | has_original
        | methods | models_clusters | ignores_design | prefers_bootstrap | described_by | clustering
    )$
    | sample\.missing$
    | settings\.(estimator|se|engine)$
    | ^family\.(name|link)\ (==|!=|in|not\ in)\ .*
    | ^(TwoLevels | paired_roles | \w+Estimator | Pooled | Imputed | SeparateGroups | \w+Description)$
    | ^isinstance\(.*(Roles | BlockView | Family)
    """,
    re.VERBOSE,
)
# What a user typed may have the same name as what was fitted.
TYPED = re.compile(r"^(self|options|given)\.\w+$|^(semmed|multilevel)\.")


def questions_in(source):
    """A loop over a model's families is none: it asks each family, whichever it is."""
    tree = ast.parse(source)
    loops = [node.iter for node in ast.walk(tree) if isinstance(node, ast.For | ast.comprehension)]
    for node in ast.walk(tree):
        is_read = isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Load)
        if is_read or isinstance(node, ast.Call | ast.Compare):
            text = ast.unparse(node)
            if node in loops and text.endswith(".families"):
                continue
            if KIND_OF_FIT.search(text) and not TYPED.search(text):
                yield node.lineno, text


def test_no_code_past_estimate_asks_what_kind_of_fit_it_has():
    asked = [
        f"{path.relative_to(PACKAGE)}:{line}: {text}"
        for folder in PAST_ESTIMATE
        for path in sorted((PACKAGE / folder).rglob("*.py"))
        if path != CHOOSES_THE_STUDY
        for line, text in questions_in(path.read_text(encoding="utf-8"))
    ]
    assert not asked, "Read `estimator.description`, or add the fact to it:\n" + "\n".join(asked)


@pytest.mark.parametrize(
    "line",
    [
        "if analysis.model.families: pass",
        "if self.model.ordered: pass",
        "isinstance(model, TwoLevels)",
        "isinstance(view.estimator, BlockView)",
        "isinstance(model.roles, PairedRoles)",
        "estimator.settings.estimator == 'mlr'",
        "'tied' in estimator.methods",
        "sample.design.is_survey",
        "family.link == 'log'",
        "family.name in ('poisson', 'negbin')",
        "[name for name in names if model.families]",
    ],
)
def test_such_a_question_would_be_seen(line):
    assert list(questions_in(line))


def imported_by(path):
    """Imports within functions and under TYPE_CHECKING count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_modules_import_each_other():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    del modules["semmed"]  # `from semmed import limits` takes nothing from the package's own file
    graph = nx.DiGraph(
        (name, imported)
        for name, path in modules.items()
        for imported in imported_by(path)
        if imported in modules
    )
    assert len(graph) > 300
    assert [sorted(cycle) for cycle in nx.strongly_connected_components(graph) if len(cycle) > 1] == []
