"""Messages are written with the command's flags. In Python they name keywords instead."""

import re
from collections.abc import Mapping

from dsmd_mpi.study.options import Option, switch, two_way_switch

#: An option, and the word after it, which may be its value.
_FLAG = re.compile(
    r"(?<![\w/'\"-])--(no-)?([a-z][a-z0-9-]*)( (?!--)('[^']*'|[^\s,;:)]*[^\s,;:).]))?"
)
#: The words that follow an option in a sentence, without being its value.
_PROSE = re.compile(
    r"a|and|as|can|changes|count|for|gives|go|goes|has|if|implies|in|is|keeps|leaves?|makes|must|"
    r"names|needs|of|on|or|picks|replaced|says|splits|such|swaps|takes|that|to|was|whose|with|would"
)
#: The options whose value may be any word.
_WORDS = "COLUMN", "LABEL", "VALUE", "DIR", "METHOD", "LOSS", "NAME|FILE", "RULE"


def _value(spec: Option, word: str | None) -> str | None:
    """The word as Python would have it, if it is a value of this option."""
    if word is None or spec.parse in (switch, two_way_switch):
        return None
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", word):
        return word
    is_free = spec.metavar in _WORDS and not _PROSE.fullmatch(word)
    if is_free or word == "cv" or word in getattr(spec.parse, "choices", ()):
        return '"' + word.strip("'") + '"'
    return None


def _reads_well(found: re.Match[str]) -> bool:
    """Whether a bare name is clear, as the subject of a sentence or after an article."""
    before = found.string[: found.start()]
    return not before or before.endswith((" a ", " no ")) or found[4] in ("was", "is", "has")


def in_keywords(text: str, options: Mapping[str, Option]) -> str:
    def reworded(found: re.Match[str]) -> str:
        name, rest = found[2].replace("-", "_"), found[3] or ""
        if found[1] and f"no_{name}" in options:
            return f"no_{name}=True{rest}"
        if name not in options:
            return found[0]
        spec, value = options[name], _value(options[name], found[4])
        if value is not None:
            return f"{name}={value}"
        if spec.parse in (switch, two_way_switch) and not text.startswith(":", found.end()):
            name += "=False" if found[1] else "=True"
        elif "_" not in name and not _reads_well(found):
            name = f"`{name}`"
        return name + rest

    # A command that the user is to paste stays one.
    prose, mark, command = text.partition("python -m ")
    return _FLAG.sub(reworded, prose) + mark + command
