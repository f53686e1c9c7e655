"""Texts that were read as their user would read them. A new or changed one fails until it is read too.

`APPROVE=1 pytest` writes such texts to `approved/`, where the diff shows them. Numbers are masked, since
other tests hold them against outside values.
"""

import os
import re
import tempfile
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parent / "approved"
MESSAGES = FOLDER / "messages.txt"
_APPROVES = bool(os.environ.get("APPROVE"))
_NUMBER = re.compile(r"(?<![\w#])[-−]?\d*[.,]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
_USERS_NAME = re.compile(r"(?<![=\w])'(?!None')[^']+'(?!\w)")


@cache
def _known_messages():
    return set(MESSAGES.read_text("utf-8").splitlines())


def check_message(message):
    """A warning or a refusal. One about a file may quote a library or the system, whose words can change."""
    line = " ".join(_NUMBER.sub("#", _USERS_NAME.sub("'…'", message)).split())
    if line in _known_messages() or Path(tempfile.gettempdir()).name + os.sep in message:
        return
    assert _APPROVES, f"This message is new or changed. See tests/wording.py.\n{message}"
    _known_messages().add(line)
    with MESSAGES.open("a", encoding="utf-8") as file:
        file.write(line + "\n")


def check_prose(name, paragraphs):
    """Each digit is masked by itself, so the count of decimals stays."""
    path = FOLDER / "prose" / (re.sub(r"\W+", "-", name.lower()) + ".txt")
    text = re.sub(r"\d", "#", "\n".join(paragraphs)) + "\n"
    if _APPROVES:
        path.write_text(text, "utf-8")
    assert text == path.read_text("utf-8"), "These words have changed. See tests/wording.py."
