"""One entry in the table of options reaches the signatures, the help, editors, the flags and the manual."""

import inspect
import pydoc
from dataclasses import dataclass
from typing import Annotated, Literal, get_args

import generated
import jedi
import numpy as np
import pytest
import typer
from support import close, refused, simulated

import semmed
from semmed.cli.flags import with_groups
from semmed.cli.option_flags import flags_of
from semmed.families import FAMILIES
from semmed.model.categories import CODINGS
from semmed.options.fitting import Coding, Options
from semmed.options.signatures import takes
from semmed.options.table import About, table_of

DATA = simulated().assign(site=lambda data: data.index % 20)
ROLES = {"x": "x", "m": "m", "y": "y"}
ONE_OPTION_OF = {
    **dict.fromkeys(("fit", "mediate", "process", "modmed", "repeated"), ("se", "hc3")),
    "multilevel": ("coding", "helmert"),
    **dict.fromkeys(("power", "sample_size"), ("scope", "between")),
    **dict.fromkeys(("read_data", "read_cov"), ("decimal", ",")),
}


@pytest.mark.parametrize("path", ["semmed/__init__.pyi", "docs/options.md", "docs/support.md"])
def test_a_generated_file_is_current(path):
    assert (generated.ROOT / path).read_text("utf-8") == generated.files()[path], "python tests/generated.py"


@pytest.mark.parametrize("name", ONE_OPTION_OF)
def test_help_and_an_editor_show_the_options_with_their_choices(name):
    option, choice = ONE_OPTION_OF[name]
    shown = pydoc.plain(pydoc.render_doc(getattr(semmed, name)))
    (entry,) = [line for line in shown.splitlines() if line.strip().startswith(f"{option} :")]
    assert f'"{choice}"' in entry
    assert "**" not in shown

    script = jedi.Script(f"import semmed\nsemmed.{name}(None, ", project=jedi.Project(generated.ROOT))
    parameters = inspect.signature(getattr(semmed, name)).parameters.values()
    keywords = {f"{p.name}=" for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert f"{option}=" in keywords
    assert keywords <= {completion.name for completion in script.complete()}
    assert f'"{choice}"' in script.get_signatures()[0].to_string()


def test_a_function_shows_no_option_or_choice_that_it_refuses():
    of_repeated = inspect.signature(semmed.repeated).parameters
    assert {"family", "ordered", "group", "group_equal", "missing", "imputations"}.isdisjoint(of_repeated)
    assert {"se", "cluster", "weights", "boot"} <= of_repeated.keys()
    assert {"se", "engine", "weights", "auxiliary"}.isdisjoint(
        inspect.signature(semmed.multilevel).parameters
    )


def test_the_defaults_that_are_shown_are_those_that_apply():
    parameters = inspect.signature(semmed.mediate).parameters
    defaults = {name: parameters[name].default for name in table_of(Options) if name != "imputations"}
    assert str(semmed.mediate(DATA, **ROLES, **defaults).summary()) == str(
        semmed.mediate(DATA, **ROLES).summary()
    )


def test_choices_that_are_kept_elsewhere_agree():
    assert get_args(Coding) == tuple(CODINGS)
    assert table_of(Options)["family"].choices == tuple(FAMILIES)


def test_none_leaves_an_option_out_but_draws_a_seed():
    options = Options.of("fit", {"boot": None, "missing": "ml.x", "estimator": "MLR", "seed": None})
    assert (options.boot, options.missing, options.estimator, options.seed) == (5000, "fiml.x", "mlr", None)
    assert options.given == {"missing": "ml.x", "estimator": "MLR", "seed": None}


def test_the_code_of_a_fit_holds_what_was_given_and_repeats_it():
    fit = semmed.mediate(DATA, **ROLES, boot=50, seed=np.random.default_rng(1), se=None, n_jobs=1)
    code = fit._origin.call
    assert "boot=50" in code
    assert not any(name in code for name in ("se=", "n_jobs", "missing"))
    close(eval(code, {"semmed": semmed, "data": DATA}).indirect()["lower"], fit.indirect()["lower"])


def test_an_iterator_of_names_is_not_used_up_by_the_checks():
    fit = semmed.mediate(DATA, **ROLES, covariates=["site"], categorical=iter(["site"]), boot=0)
    assert fit.coefficients().index.str.startswith("y ~ site").sum() == 19


@dataclass(frozen=True, kw_only=True)
class MoreOptions(Options):
    small_sample: Annotated[Literal["none", "kr"], About("Estimation", "The correction.")] = "none"


@pytest.mark.parametrize("option", ["weights", "cluster", "group"])
def test_an_iterator_names_a_column_as_a_list_does(option):
    data = simulated()
    data["column"] = 1 + np.arange(len(data)) % (2 if option == "group" else 50)

    def slopes(value):
        return semmed.mediate(data, x="x", m="m", y="y", **{option: value}).coefficients()[["estimate", "se"]]

    close(slopes(iter(["column"])), slopes("column"))


def test_an_iterator_does_not_get_past_a_refusal():
    data = simulated().assign(site=lambda rows: np.arange(len(rows)) % 20, weight=1.0)
    with refused("`weights` is not available"):
        semmed.multilevel(data, x="x", m="m", y="y", cluster=iter(["site"]), weights=iter(["weight"]))


def test_one_entry_makes_an_option():
    @takes(MoreOptions)
    def function(**options):
        """Do nothing.

        Parameters
        ----------
        **options
            Those of the table.
        """

    assert inspect.signature(function).parameters["small_sample"].default == "none"
    assert 'small_sample : {"none", "kr"}, default "none"\n    The correction.' in function.__doc__
    with refused("`small_sample` cannot be 'k'"):
        MoreOptions.of("function", {"small_sample": "k"})

    received = []

    def command(options: Annotated[dict, flags_of(MoreOptions)]):
        received.append(options)

    app = typer.Typer()
    app.command()(with_groups(command))
    app(["--small-sample", "kr", "--boot", "0", "--no-fixed-x"], standalone_mode=False)
    assert received == [{"small_sample": "kr", "fixed_x": False, "boot": 0}]
