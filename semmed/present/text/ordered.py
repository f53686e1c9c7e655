"""What a summary says of ordered variables that are fitted as latent responses."""

from semmed.errors import listing
from semmed.model.parameters import Model


def ordered_in_words(model: Model) -> str:
    are = "is ordered, and is" if len(model.ordered) == 1 else "are ordered, and each is"
    words = f"{listing(model.ordered)} {are} taken as a normal response cut at thresholds."
    if own := [name for name in model.ordered if name in model.arrows]:
        words += (
            f" Effects on, of and through {listing(own)} are on the scale of that latent response, which has "
            "variance 1 given the observed causes. For effects on the categories themselves, use `family`."
        )
    if "thresholds" in model.group_equal:
        words += (
            " Equal thresholds give the responses the first group's unit in all groups, except a "
            "two-valued response that is no indicator, which has variance 1 in each."
        )
    return words
