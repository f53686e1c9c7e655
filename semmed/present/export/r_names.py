"""Names that R and lavaan can read."""

import re

_R_WORDS = {
    "if",
    "else",
    "repeat",
    "while",
    "function",
    "for",
    "in",
    "next",
    "break",
    "TRUE",
    "FALSE",
    "NULL",
}
_TAKEN = _R_WORDS | {"NA", "Inf", "NaN", "group", "level", "block", "class", "sqrt", "exp", "log", "abs"}


class Names:
    """Plain, distinct names for R. Names that are plain already stay as they are."""

    def __init__(self, wishes: list[str]) -> None:
        self.given = {
            name: name
            for name in wishes
            if re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) and name not in _TAKEN
        }
        self.taken = _TAKEN | set(self.given)
        self._made: dict[object, str] = {}

    def made(self, wish: str, purpose: object) -> str:
        """A fresh name, and the same one whenever it is asked for again."""
        if purpose not in self._made:
            self._made[purpose] = self.fresh(wish)
        return self._made[purpose]

    def fresh(self, wish: str) -> str:
        """A plain name like `wish` that is not yet taken, with a number at its end if need be."""
        stem = re.sub(r"[^A-Za-z0-9.]+", "_", wish).strip("_.")
        name = stem = stem if stem[:1].isalpha() else f"v{stem}"
        count = 1
        while name in self.taken:
            count += 1
            name = f"{stem}_{count}"
        self.taken.add(name)
        return name

    def __call__(self, name: str) -> str:
        if name not in self.given:
            self.given[name] = self.fresh(name)
        return self.given[name]
