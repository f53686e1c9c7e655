"""Hold a change that should alter nothing against the commit before it.

    python tests/record.py COMMIT [--only PATTERN] [--ask numbers|words|figures]

Every design is fitted by that commit's code and by this checkout's, and asked every question. Numbers must
agree to 1e-8, and warnings, refusals and text exactly. The commit's answers are kept in the temporary
folder, so that only the first run pays for them.
"""

import argparse
import difflib
import io
import json
import math
import re
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
TOLERANCE = 1e-8
SEEDED = {"boot": 60, "seed": 3}


def fits():
    import every_design
    import seeded

    import semmed

    data = seeded.DATA
    matrix = data[["x", "m", "y"]].cov()
    further = {
        "matrix": partial(semmed.fit, "m ~ a*x; y ~ x + b*m; ab := a*b", cov=matrix, n=len(data)),
        "MODMED": partial(semmed.modmed, data, dv="y", med="m", dvmodel=["m", "w"], mmodel=["x", "w"]),
        "PROCESS 1": partial(semmed.process, data, model=1, x="x", y="y", w="w"),
        "PROCESS 6": partial(semmed.process, data, model=6, x="dose", m=["m", "m2"], y="y"),
        "PROCESS 21": partial(semmed.process, data, model=21, x="x", m="m", y="y", w="w", z="half"),
        "a product of indicators": seeded.fit(seeded.X + seeded.W + "m ~ X + W + X:W; y ~ X + m"),
        "clusters": seeded.mediate(cluster="site"),
        "FIML": seeded.mediate(seeded.gaps("x", "m"), missing="fiml.x"),
        "refitted by semopy": seeded.mediate(engine="semopy"),
    }
    examples = {f"example: {name}": call for name, call in every_design.designs(300).items()}
    return seeded.CASES | further | examples


def first_moderator(fit):
    probed = [name for name in fit.summary().to_dict().get("indirect", [{}])[0] if name.startswith("at_")]
    return probed[0].removeprefix("at_") if probed else "w"


def number_questions(fit):
    plain = "coefficients fit_indices reliability residuals modification_indices interaction_tests omnibus"
    questions = {name: getattr(fit, name) for name in [*plain.split(), "indirect"]}
    by_delta = "direct total total_indirect contrasts differences moderation_index defined e_values"
    questions |= {name: partial(getattr(fit, name), method="delta1") for name in by_delta.split()}
    for method in ("delta2", "montecarlo", "product", "bca"):
        questions[f"indirect by {method}"] = partial(fit.indirect, method=method)
    for scale in ("ratio", "odds_ratio", "link"):
        questions[f"indirect as {scale}"] = partial(fit.indirect, scale=scale, method="delta1")
    return questions | {
        "r_squared": lambda: fit.r_squared,
        "vcov": lambda: fit.vcov,
        "engine": lambda: fit.engine,
        "standardized": partial(fit.indirect, standardize="xy"),
        "standardized coefficients": partial(fit.coefficients, standardize="xy"),
        "effect_sizes": fit.effect_sizes,
        "mediation_tests": fit.mediation_tests,
        "causal_steps": fit.causal_steps,
        "decomposition": partial(fit.decomposition, 0, 1, method="delta1"),
        "sensitivity": partial(fit.sensitivity, [0.2], method="delta1"),
    }


def word_questions(fit):
    return {
        "repr": partial(repr, fit),
        "syntax": lambda: fit.syntax,
        "summary": lambda: str(fit.summary()),
        "summary as data": lambda: fit.summary(method="delta1").to_dict(),
        "summary of ratios": lambda: str(fit.summary(scale="ratio", method="delta1")),
        "summary of slopes": lambda: str(fit.summary(scale="link", method="delta1")),
        "longer summary": lambda: fit.summary(
            standardize="xy", effect_sizes=True, tests=True, sensitivity=True, method="delta1"
        ).to_latex(),
        "explain": lambda: str(fit.explain()),
        "to_lavaan": fit.to_lavaan,
        "johnson_neyman": lambda: str(fit.johnson_neyman(first_moderator(fit))),
    }


def figure_questions(fit):
    def report(ending):
        with tempfile.TemporaryDirectory() as folder:
            fit.report(Path(folder, f"report{ending}"))
            return text_of(Path(folder, f"report{ending}"))

    questions = {"Word": partial(report, ".docx"), "HTML": partial(report, ".html")}
    for kind in ("statistical", "conceptual", "tate"):
        questions[f"{kind} diagram"] = partial(fit.diagram, kind, format="tikz")
    for kind in ("band", "slopes", "distribution", "curves", "clusters", "sensitivity"):
        questions[f"{kind} plot"] = partial(drawn, fit, kind)
    return questions


def text_of(report):
    if report.suffix == ".html":
        return re.sub(r"<svg.*?</svg>|data:image[^\"]*", "", report.read_text(), flags=re.S)
    import docx

    return "\n".join(
        "".join(node.text or "" for node in paragraph.iter("{*}t"))
        for paragraph in docx.Document(report).element.iter("{*}p")
    )


def drawn(fit, kind):
    """A plot's words and lines."""
    import matplotlib.pyplot as plt
    from matplotlib.text import Text

    figure = fit.plot(kind, method="delta1").figure
    words = [text.get_text() for text in figure.findobj(Text)]
    lines = [line.get_xydata()[::10].tolist() for axes in figure.axes for line in axes.lines]
    plt.close("all")
    return [words, lines]


QUESTIONS = {"numbers": number_questions, "words": word_questions, "figures": figure_questions}


def plain(answer):
    if hasattr(answer, "to_frame"):
        answer = answer.to_frame()
    if hasattr(answer, "columns"):
        answer = answer.to_dict("split")
    return json.loads(json.dumps(answer, default=str))


def outcome_of(question):
    """The answer or the refusal, and the warnings."""
    import semmed

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = plain(question())
        except semmed.SemmedError as error:
            answer = f"{type(error).__name__}: {error}"
    return {"answer": answer, "warnings": [str(warning.message) for warning in caught]}


def answers_of_fit(call, asked):
    fitted = []
    answers = {"fit": outcome_of(lambda: fitted.append(call(**SEEDED)))}
    if not fitted:
        return answers
    return answers | {name: outcome_of(question) for name, question in QUESTIONS[asked](fitted[0]).items()}


def cases(asked):
    """By name, a function that gives all of a case's answers."""
    import seeded

    import semmed

    listed = {name: partial(answers_of_fit, call, asked) for name, call in fits().items()}
    if asked != "numbers":
        return listed
    counts = {"family": {"m": "probit", "y": "negbin"}, "base_rate": {"m": 0.4, "y": 2}}
    plans = seeded.PLANS | {
        "counts": counts | {"dispersion": {"y": 0.5}, "test": ["joint", "delta1"]},
        "unreliable": {"reliability": {"m": 0.8}, "test": ["joint", "montecarlo"]},
    }
    for name, plan in plans.items():
        options = {"coefficients": seeded.PATHS, "n": 60, "reps": 60, "boot": 200, "seed": 3} | plan
        listed[f"power: {name}"] = lambda o=options: {"power": outcome_of(partial(semmed.power, **o))}
    return listed


def write_answers(source, folder, pattern, asked):
    """Run in a process of its own, so that `semmed` is the one in `source`."""
    sys.path[:0] = [str(source), str(CHECKOUT / "tests"), str(CHECKOUT / "examples")]
    import matplotlib

    matplotlib.use("agg")
    folder.mkdir(parents=True, exist_ok=True)
    for name, answers in cases(asked).items():
        file = folder / f"{name}.json"
        if re.search(pattern, name) and not file.exists():
            file.write_text(json.dumps(answers()))


def differences(old, new, place):
    if isinstance(old, dict) and isinstance(new, dict) and list(old) == list(new):
        for key in old:
            yield from differences(old[key], new[key], f"{place} / {key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{position}]")
    elif isinstance(old, float) and isinstance(new, float):
        both_missing = math.isnan(old) and math.isnan(new)
        if not (both_missing or math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=TOLERANCE)):
            yield f"{place}: {old!r} became {new!r}"
    elif old != new:
        lines = difflib.unified_diff(str(old).splitlines(), str(new).splitlines(), lineterm="", n=0)
        yield "\n    ".join([place, *(line[:600] for line in list(lines)[2:14])])


def compare(commit, pattern, asked):
    """The number of questions whose answers differ."""
    git = partial(subprocess.check_output, cwd=CHECKOUT)
    kept = Path(tempfile.gettempdir(), "semmed-record", git(["git", "rev-parse", commit], text=True).strip())
    if not (kept / "semmed").exists():
        with tarfile.open(fileobj=io.BytesIO(git(["git", "archive", commit, "semmed"]))) as archive:
            archive.extractall(kept)
    with tempfile.TemporaryDirectory() as scratch:
        for source, folder in ((kept, kept / asked), (CHECKOUT, scratch)):
            flags = ["--only", pattern, "--write", source, folder, "--ask", asked]
            subprocess.run([sys.executable, __file__, commit, *flags], check=True)
        files = sorted(Path(scratch).iterdir())
        if not files:
            sys.exit(f"No case matches {pattern!r}.")
        changed = 0
        for file in files:
            old = json.loads((kept / asked / file.name).read_text())
            if list(old) == ["fit"]:
                print(f"{file.stem}: that commit refuses it, so there is nothing to compare.")
                continue
            for question, new in json.loads(file.read_text()).items():
                lines = list(differences(old[question], new, f"{file.stem} / {question}"))
                if lines:
                    changed += 1
                    print(*lines[:3], sep="\n")
    print(f"{len(files)} cases; the answers to {changed} questions differ.")
    return changed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--only", default="", help="a regular expression for the names of cases")
    parser.add_argument("--ask", choices=QUESTIONS, default="numbers", help="reports count as figures")
    parser.add_argument("--write", nargs=2, type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.write:
        write_answers(*given.write, given.only, given.ask)
    else:
        sys.exit(compare(given.commit, given.only, given.ask) > 0)
