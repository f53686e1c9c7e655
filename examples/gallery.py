"""Diagrams of every family of models, saved in the folder `gallery`. Words given as arguments pick some.

The data are simulated, except for Bollen's political democracy.
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import QUICK, indicators

import semmed

DEMOCRACY = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + y2 + y3 + y4
    dem65 =~ y5 + y6 + y7 + y8
    dem60 ~ ind60
    dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""
TWO_LEVELS = """
    level: 1
        M =~ a1 + a2 + a3
        M ~ x
        y ~ x + M
    level: 2
        MB =~ a1 + a2 + a3
        y ~ MB
"""


def simulated(n: int = 600) -> pd.DataFrame:
    rng, school = np.random.default_rng(7), np.arange(n) // 10

    def shared() -> np.ndarray:
        return rng.normal(size=n // 10)[school]

    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["w", "z", "age", "income"])
    data = data.assign(school=school, size=shared(), x=rng.normal(size=n) + 0.6 * shared())
    data = data.assign(site=rng.choice(["north", "south"], n), arm=rng.choice(["control", "low", "high"], n))
    last = 0.3 * data.x * data.w + 0.6 * (data.arm == "high")
    for name in ("m", "m1", "m2", "m3", "m4"):
        data[name] = last = 0.4 * data.x + 0.4 * last + 0.2 * data.age + rng.normal(size=n) + 0.5 * shared()
    data["y"] = 0.4 * data.m + 0.3 * data.m2 + 0.2 * data.m * data.z + rng.normal(size=n) + 0.5 * shared()
    for letter, name in zip("qab", ("x", "m", "y"), strict=True):
        data = data.assign(**{k: v + 0.3 * shared() for k, v in indicators(letter, data[name], rng).items()})
    after = {"stress_pre": data.m1, "stress_post": data.m1 + data.m + 1, "pain_pre": data.m2}
    return data.assign(passed=1 * (data.y > 0), **after, pain_post=data.m2 + data.y + 1)


def entries() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each diagram's name, and the call that draws it."""
    data, roles, covariates = simulated(), {"x": "x", "m": "m", "y": "y"}, ["age", "income"]

    def of(name: str, fit: Callable[[], Any], *kinds: str, **look: Any) -> Iterator[tuple[str, Any]]:
        fit = cache(fit)
        for kind in kinds or ("statistical",):
            yield f"{name} {kind}", lambda kind=kind: fit().diagram(kind, **look)

    every = "conceptual", "statistical", "tate"
    mediate, process = partial(semmed.mediate, data, **roles), partial(semmed.process, data, **roles)
    for number in range(6):
        moderators = dict(zip("wz", "wz"[: (number > 1) + (number == 4)], strict=False))
        fit = partial(mediate, model=number, covariates=covariates, **moderators)
        yield from of(f"model {number}", fit, *every[not number : 3 - (not number)])
    for number, count in {6: 2, 80: 3, 81: 3, 82: 4, **dict.fromkeys(range(83, 93), 2)}.items():
        fit = partial(process, model=number, m=[f"m{i + 1}" for i in range(count)], covariates=covariates)
        yield from of(f"process {number}", *([partial(fit, w="w"), *every] if number > 82 else [fit]))
    yield from of("process 6 of three", partial(process, model=6, m=["m1", "m2", "m3"]))
    yield from of("process 4 of four", partial(process, model=4, m=["m1", "m2", "m3", "m4"]))
    yield from of("parallel", partial(process, model=4, m=["m1", "m2", "m3"]), covariances=True)
    yield from of("process 1", partial(semmed.process, data, model=1, x="x", y="m", w="w"), *every)
    yield from of("process 11", partial(process, model=11, w="w", z="z"), *every)
    yield from of(
        "covariates", partial(process, model=6, m=["m1", "m2"], covariates=covariates), covariates=True
    )
    yield from of("three arms", partial(process, model=7, x="arm", w="w"), "statistical", "tate")
    names = {"x": "Perceived support", "m": "Affective commitment", "y": "Intention to stay"}
    yield from of("names and a move", mediate, names=names, move={"m": (0, 20)})
    yield from of("groups", partial(mediate, group="site", covariates=covariates))
    yield from of("moderated groups", partial(process, model=7, w="w", group="site"), "tate")
    yield from of("family", partial(mediate, y="passed", family={"passed": "logit"}, group="site"))
    democracy = partial(semmed.fit, DEMOCRACY, semmed.datasets.political_democracy())
    yield from of("democracy", democracy, standardize="xy")
    yield from of("democracy with covariances", democracy, covariances=True)
    latent = {name: [f"{letter}{i}" for i in (1, 2, 3)] for name, letter in zip("XMY", "qab", strict=True)}
    yield from of("latent", partial(mediate, x="X", m="M", y="Y", w="w", model=3, latent=latent))
    repeated = partial(semmed.repeated, data, m=("stress_pre", "stress_post"), y=("pain_pre", "pain_post"))
    yield from of("two conditions", repeated)
    yield from of("moderated conditions", partial(repeated, w="w"), *every)
    multilevel = partial(semmed.multilevel, data, **roles, cluster="school")
    yield from of("levels 1-1-1", partial(multilevel, random=["a1"]))
    yield from of("levels 2-1-1", partial(multilevel, x="size"))
    yield from of("levels moderated", partial(multilevel, model=2, w="size"), *every)
    yield from of("levels latent", partial(semmed.fit, TWO_LEVELS, data, cluster="school"))


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--quick"] or ["process 6"] * QUICK or [""]
    Path("gallery").mkdir(exist_ok=True)
    for name, draw in entries():
        if any(word in name for word in words):
            draw().figure.savefig(path := Path("gallery", f"{name}.png".replace(" ", "_")), dpi=100)
            plt.close("all")
            print(path)
