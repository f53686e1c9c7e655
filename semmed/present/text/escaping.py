"""Users' text stays text in each output language."""

import re
import sys
import unicodedata

_SPELLED = {
    "→": "->", "←": "<-", "↔": "<->", "−": "-", "–": "-", "—": "--", "×": "x", "·": "*", "±": "+/-", "′": "'",
    "²": "^2", "½": "1/2", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∞": "inf", "√": "sqrt", "Σ": "sum",
    "‘": "'", "’": "'", "“": '"', "”": '"', "…": "...", "─": "-", "λ": "lambda",
}  # fmt: skip


def printable(text: str) -> str:
    """The text with what standard output cannot encode spelled out: χ as chi, other scripts as escapes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelled(match: re.Match[str]) -> str:
        character = match[0]
        if character.encode(encoding, "ignore").decode(encoding):
            return character
        if character in _SPELLED:
            return _SPELLED[character]
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
        if greek:
            size, name = greek.groups()
            return name.lower() if size == "SMALL" else name.title()
        return character.encode("ascii", "backslashreplace").decode()

    return re.sub(r"[^\x00-\x7f]", spelled, text)


def plain(text: object) -> str:
    """The text on one line, without the characters that steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]", " ", str(text))


def markdown(text: object) -> str:
    escaped = re.sub(r"([\\`*_\[\]|#~$!])", r"\\\1", plain(text))
    escaped = escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"^(\s*\d*)([-+.)])(?=\s)", r"\1\\\2", escaped)  # so that it opens no list


def dot(text: str) -> str:
    lines = (
        plain(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        for line in text.split("\n")
    )
    return '"' + "\\n".join(lines) + '"'


def spreadsheet(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
