"""What to call a group or a level above its panel, section or sentence."""

from semmed.estimate.view import BlockView
from semmed.inference.analysis import Analysis


def block_title(view: Analysis) -> str:
    """Such as "school = Pasteur" or "Within clusters". A fit without blocks has none."""
    if not isinstance(view.estimator, BlockView):
        return ""
    block = view.estimator.block
    if block.column == "scope":
        return f"{block.name.capitalize()} clusters"
    return f"{view.estimator.whole.sample.design_columns.group or block.column} = {block.name}"


def is_level(view: Analysis) -> bool:
    return isinstance(view.estimator, BlockView) and view.estimator.block.column == "scope"
