"""Numbers as readers expect them."""

import math


def decimals_for(scale: float, least: int = 4) -> int:
    """Enough decimals for two digits of `scale`."""
    return max(least, 1 - math.floor(math.log10(scale))) if 0 < scale < math.inf else least


def fixed(value: float, decimals: int | None = None) -> str:
    """A number with so many decimals, or with a power of ten if it is tiny or huge. NaN is blank."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    decimals = decimals_for(abs(value)) if decimals is None else decimals
    if value == 0:
        return f"{0.0:.{min(decimals, 8)}f}"  # never with a minus
    is_tiny = decimals > 8 and abs(value) < 0.1
    if is_tiny or abs(value) >= 1e9:
        return f"{value:.3e}"
    return f"{value:.{min(decimals, 14)}f}"


def bounded(value: float, decimals: int = 3) -> str:
    """A number that cannot exceed 1, without its leading zero."""
    text = fixed(value, decimals)
    return text.replace("0.", ".", 1) if text.lstrip("-").startswith("0.") else text


def p_value(p: float) -> str:
    return "<.001" if p < 0.001 else bounded(p)


def p_clause(p: float) -> str:
    if math.isnan(p):
        return "p undefined"
    return "p < .001" if p < 0.001 else f"p = {bounded(p)}"


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"
