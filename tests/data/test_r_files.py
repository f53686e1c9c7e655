"""Workspaces and imputations as R itself saves them. These skip without R."""

import subprocess

import pandas as pd
import pytest
from support import close, has_r, refused, said, simulated

import semmed

R_CODE = """
suppressMessages({library(lavaan); library(lme4); library(mice); library(survey)})
d <- read.csv("d.csv")
local({
  gappy <- d[c("x", "m", "y")]; gappy$m[1:30] <- NA
  imp <- mice(gappy, m = 3, seed = 1, printFlag = FALSE)
  write.csv(complete(imp, "long"), "long.csv", row.names = FALSE)
  completed <- complete(imp, "all")
  saveRDS(completed, "mild.rds"); saveRDS(complete(imp, "all", include = TRUE), "original.rds")
  saveRDS(lapply(1:3, complete, data = imp), "list.rds"); saveRDS(imp, "mids.rds")
  save(completed, imp, file = "alone.RData"); save(gappy, completed, imp, file = "beside.RData")
  saveRDS(lapply(completed, transform, centred = m - mean(m)), "derived.rds")
  long <- complete(imp, "long"); saveRDS(split(long, long$.imp), "split.rds")
  table <- summary(pool(with(imp, lm(y ~ m)))); save(imp, table, file = "pooled.RData")
  saveRDS(split(d, d$site %% 2), "groups.rds")
})
path <- sem("m ~ x; y ~ m", d); logit <- glm(y > 5 ~ x, binomial, d); mixed <- lmer(y ~ x + (1 | site), d)
design <- svydesign(~site, weights = ~w, data = d); bytes <- as.raw(1:9); base <- .BaseNamespaceEnv
f <- compiler::cmpfun(function(a, ...) { for (i in a) if (i) y ~ x; stats::sd(a) })
delayedAssign("later", stop("never run")); attached <- as.environment("package:stats")
odd <- list(data.frame(a = 1:9, b = bytes), data.frame(a = 1:9, b = bytes))
empty <- list(data.frame(), data.frame())
for (i in 1:1500) assign(paste0("v", i), i)
kept <- setdiff(ls(), "attached")
suppressWarnings({
  save(list = ls(), file = "image.RData", eval.promises = FALSE)
  save(list = kept, file = "text.RData", eval.promises = FALSE, ascii = TRUE)
  save(list = kept, file = "old.RData", eval.promises = FALSE, version = 2)
})
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not all(map(has_r, ("lavaan", "lme4", "mice", "survey"))):
        pytest.skip("R with lavaan, lme4, mice and survey is not installed")
    folder = tmp_path_factory.mktemp("r")
    simulated().to_csv(folder / "d.csv", index=False)
    subprocess.run(["Rscript", "-e", R_CODE], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("name", ["image", "text", "old"])
def test_a_workspace_with_fitted_models(folder, name):
    frame = semmed.read_data(folder / f"{name}.RData", sheet="d")
    close(frame[["x", "m", "y"]], simulated()[["x", "m", "y"]])


def pooled(source, **options):
    fit, messages = said(semmed.mediate, source, x="x", m="m", y="y", **options)
    return fit.indirect(method="delta1")[["estimate", "se"]], messages


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mild.rds", {}),
        ("mild.rds", {"imputed_by": ".imp"}),
        ("original.rds", {}),
        ("list.rds", {}),
        ("derived.rds", {}),
        ("split.rds", {}),
        ("alone.RData", {}),
        ("beside.RData", {"sheet": "completed"}),
    ],
)
def test_a_list_of_imputations_is_pooled(folder, name, options):
    estimates, messages = pooled(folder / name, **options)
    close(
        estimates,
        pooled([imputation for _, imputation in pd.read_csv(folder / "long.csv").groupby(".imp")])[0],
    )
    is_guessed = name in ("list.rds", "derived.rds", "split.rds")
    assert ["taken for imputations" in message for message in messages] == ([True] if is_guessed else [])


def test_what_is_not_plainly_imputations_needs_a_choice(folder):
    with refused("'gappy' and 'completed'. Choose one with `sheet`"):
        pooled(folder / "beside.RData")
    with refused("Choose one with `sheet`"):
        pooled(folder / "groups.rds")
    for name in ("mids.rds", "pooled.RData"):
        with refused("mice's own object.*complete"):
            pooled(folder / name)
    with refused("imputed already"):
        pooled(folder / "mild.rds", missing="impute")
    assert len(semmed.read_data(folder / "list.rds", sheet="V2")) == 200
    assert "imputed_by='.imp'" in pooled(semmed.read_data(folder / "mild.rds"))[1][0]
