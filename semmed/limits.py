"""Limits far above real use, which turn runaway input into a quick refusal."""

from dataclasses import dataclass

from semmed.errors import DataError, ModelError, OptionError, SemmedError


@dataclass(frozen=True)
class Limit:
    """The largest allowed amount of something. `what` opens the message, and `way_out` ends it."""

    what: str
    most: int
    way_out: str
    error: type[SemmedError] = ModelError

    def check(self, amount: float, where: str = "") -> None:
        """Raise if the amount is too large. `where` goes before the message, as in "Syntax, line 3: "."""
        if amount > self.most:
            raise self.error(f"{where}{self.what} exceeds the limit of {self.most:,}. {self.way_out}")


SYNTAX_SIZE = Limit("The number of characters in the syntax", 100_000, "Fit a smaller model.")
NESTING = Limit("The nesting of the expression", 50, "Write it with fewer levels.")
PRODUCT_ORDER = Limit("The number of factors in a product", 6, "Use products of lower order.")
VARIABLES = Limit("The number of variables and products in the model", 300, "Fit a smaller model.")
PARAMETERS = Limit("The number of parameters", 5_000, "Fit a smaller model.")
PATHS = Limit("The number of paths", 2_000, "Pick some with `through`, or ask for `total_indirect`.")
CONTRASTS = Limit("The number of contrasts", 5_000, "Write those that you need as `:=` lines.")
DIFFERENCES = Limit("The number of differences", 5_000, "Give fewer values in `at`.", OptionError)
LEVELS = Limit(
    "The number of levels", 50, "Merge levels, or correct the column if it should hold numbers.", DataError
)
GROUPS = Limit("The number of groups", 50, "Merge groups, or take them as clusters.", DataError)
STRATA = Limit("The number of strata", 5_000, "Merge similar strata.", DataError)
RANDOM_EFFECTS = Limit("The number of random effects", 20, "Name fewer slopes in `random`.")
TWO_LEVEL_PARAMETERS = Limit("The number of parameters at two levels", 500, "Use scale scores or parcels.")
CLUSTER_PRODUCTS = Limit("Clusters times columns squared", 50_000_000, "Use fewer covariates.")
IMPUTATIONS = Limit("The number of imputations", 1_000, "Use fewer.", OptionError)
IMPUTED_COLUMNS = Limit(
    "The number of columns to impute from", 200, "Use fewer, or missing='fiml'.", OptionError
)
IMPUTED_CELLS = Limit(
    "Imputations times rows times columns", 200_000_000, "Lower `imputations`.", OptionError
)
SCALED_MOMENTS = Limit("The number of moments behind the scaled test", 4_000, "Use se='hc0' in place of MLR.")
DIMENSIONS = Limit(
    "The number of latent moderators to integrate over", 3, "Use product indicators: leave `estimator` out."
)
ORDERED_LEVELS = Limit(
    "The number of ordered categories", 20, "Leave it out of `ordered`, or merge categories.", DataError
)
ORDINAL_STATISTICS = Limit("The number of statistics that WLSMV fits", 3_000, "Use fewer items, or MLR.")
ORDINAL_CELLS = Limit("Rows times pairs of variables", 50_000_000, "Use fewer items, or MLR.", DataError)
RESAMPLES = Limit("The number of resamples", 1_000_000, "Lower `boot`.", OptionError)
STORED_DRAWS = Limit("Resamples times parameters", 200_000_000, "Lower `boot`.", OptionError)
PROBE_POINTS = Limit("The number of probe points", 10_000, "Give fewer values in `at`.", OptionError)
WORKBOOK_BYTES = Limit("The unpacked size in bytes", 1_000_000_000, "Save the sheet as CSV.", DataError)
WORKBOOK_CELLS = Limit("The number of cells", 50_000_000, "Save the sheet as CSV.", DataError)
R_BYTES = Limit("The unpacked size in bytes", 1_000_000_000, "Save only the columns you need.", DataError)
TABLE_CELLS = Limit("The number of cells", 200_000_000, "Save only the columns you need.", DataError)
REPLICATIONS = Limit("The number of replications", 10_000_000, "Lower `reps`.", OptionError)
SIMULATED_ROWS = Limit("The simulated sample size", 1_000_000, "Lower `n` or `max_n`.", OptionError)
CLUSTER_SIZE = Limit("The simulated size of a cluster", 3_333, "Lower `cluster_size`.", OptionError)
FACTORS = Limit("The number of factors", 10, "Use method='montecarlo' on a fitted model.", OptionError)
NODES = Limit(
    "The number of nodes for each row", 30_000, "Treat some mediators as linear, or fit them one at a time."
)
CURVATURE = Limit(
    "With a family, the number of estimates behind a second-order standard error",
    450,
    "Use method='delta1' or 'montecarlo'; in a summary, also test_method='delta1'.",
    OptionError,
)
DRAWN_ARROWS = Limit(
    "The number of arrows to draw", 120, "Use format='dot', which lays out any number.", OptionError
)
PANELS = Limit("The number of panels", 12, "Pick some with `x`, `y`, `through` and `at`.", OptionError)
EXPLAINED_PATHS = Limit("The number of paths to explain", 30, "Pick some with `through`.", OptionError)
COVARYING = Limit(
    "With a family, the number of parameters of covarying linear equations", 2_000, "Fit fewer mediators."
)
