"""Users' text as LaTeX that pdflatex sets without any package."""

import re
import unicodedata

from semmed.errors import quoted, warn
from semmed.present.text.escaping import plain

_IN_TEXT = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "<": r"\textless{}", ">": r"\textgreater{}",
    "|": r"\textbar{}", '"': r"\texttt{\char34}", "`": r"\textasciigrave{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "„": ",,", "‚": ",", "－": "-", "─": "---", "\u200b": "", "\u200d": "", "\ufeff": "",
    "\u2009": r"\,", "\u202f": r"\,", **dict.fromkeys("\u2002\u2003\u2007\u200a\u3000", " "),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}  # fmt: skip
_GREEK = {
    letter: "\\" + (name.title() if letter.isupper() else name)
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
_IN_MATH = {
    **_GREEK, "ς": r"\varsigma", "ϕ": r"\phi", "ϵ": r"\epsilon", "ϑ": r"\vartheta", "∆": r"\Delta",
    **{character: f"^{sign}" for character, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0123456789+-n", strict=True)},
    **{character: f"_{sign}" for character, sign in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-", strict=True)},
    "~": r"\sim", "∼": r"\sim", "±": r"\pm", "−": "-", "×": r"\times", "·": r"\cdot", "⋅": r"\cdot",
    "′": "'", "″": "''", "½": r"\frac{1}{2}", "⅓": r"\frac{1}{3}", "⅔": r"\frac{2}{3}",
    "≤": r"\leq", "≦": r"\leq", "⩽": r"\leq", "≥": r"\geq", "≧": r"\geq", "⩾": r"\geq",
    "≠": r"\neq", "≈": r"\approx", "≡": r"\equiv", "≪": r"\ll", "≫": r"\gg", "«": r"\ll", "»": r"\gg",
    "∞": r"\infty", "√": r"\surd", "∑": r"\sum", "∈": r"\in", "∅": r"\emptyset", "∂": r"\partial",
    "→": r"\rightarrow", "←": r"\leftarrow", "↔": r"\leftrightarrow", "⇒": r"\Rightarrow",
    "⊗": r"\otimes", "∗": r"\ast", "ℓ": r"\ell",
}  # fmt: skip
_COMMANDS = _IN_TEXT | {character: f"${command}$" for character, command in _IN_MATH.items()}

# In points: each size with the mean width of a letter and the gap between columns.
_NARROW = r"\setlength{\tabcolsep}{3pt}"
_SIZES = [("", 4.9, 12), (rf"\footnotesize{_NARROW}", 4.2, 6), (rf"\scriptsize{_NARROW}", 3.9, 6)]
_TEXT_WIDTH = 345
_TO_THE_EDGE = 460  # of the paper, from the left margin

# What LaTeX itself takes from UTF-8 in its default fonts.
AS_THEY_ARE = frozenset(
    {*map(chr, range(0x180)), *"ǍǎǏǐǑǒǓǔȘșȚț‐‑‒–—‘’“”†‡•…‰€₩₫₱℃№™↑↓˜"} - {*"ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ"}
)


def escaped(text: object) -> str:
    composed = unicodedata.normalize("NFC", plain(text))
    with_commands = "".join(_COMMANDS.get(character, character) for character in composed)
    return re.sub("-(?=-)", "-{}", with_commands)  # or two hyphens would become a dash


def size_to_fit(title: str, rows: list[list[str]]) -> str:
    """Commands that keep a table within the text of a plain article, or at least on its paper."""
    n_letters = sum(max(map(len, column)) for column in zip(*rows, strict=True))
    for commands, letter, gap in _SIZES:
        width = letter * n_letters + gap * len(rows[0])
        if width <= _TEXT_WIDTH:
            return commands
    if width > _TO_THE_EDGE:
        warn(
            f"In LaTeX, the table '{title}' is wider than an upright page, even in small type. Turn it "
            "sideways, or use shorter names."
        )
    return commands


def checked(source: str) -> str:
    """Finished LaTeX. Characters without a command stay in it, since other engines can set them."""
    unknown = [character for character in dict.fromkeys(source) if character not in AS_THEY_ARE]
    if unknown:
        warn(
            f"The LaTeX holds {quoted(unknown)}, which pdflatex cannot set by itself. Load a package for "
            "these characters, or compile with XeLaTeX or LuaLaTeX and a font that has them."
        )
    return source
