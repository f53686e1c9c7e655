"""The command for an interval from published estimates."""

from typing import Annotated, Any

import semmed
from semmed.cli.flags import flag
from semmed.cli.output import Format, check_outputs, show
from semmed.cli.values import values


def product(
    estimates: Annotated[list[str], flag("Two or more: 0.39,-0.88.", "--estimates", "--estimate")],
    ses: Annotated[list[str], flag("Their standard errors: 0.19,0.19.", "--ses", "--se")],
    corr: Annotated[float, flag("The correlation of the estimates.")] = 0.0,
    level: Annotated[float, flag("The confidence level.")] = 0.95,
    method: Annotated[str, flag("product, prodclin, montecarlo, delta1, delta2 or goodman.")] = "product",
    seed: Annotated[int, flag("The seed for montecarlo.")] = 0,
    format: Format = "text",
) -> None:
    """A confidence interval for a product, from estimates and standard errors alone."""
    check_outputs(format)
    unchecked: dict[str, Any] = {"estimates": values(estimates), "ses": values(ses), "method": method}
    table = semmed.product_interval(**unchecked, corr=corr, level=level, seed=seed)
    title = f"The product, with its {100 * level:.6g}% interval by method '{method}'"
    show(semmed.table(table, title), format)
