"""When two labels are the same."""

import re
import unicodedata
from collections import Counter


def as_seen(label: str) -> str:
    """Labels that look the same, such as with and without a non-breaking space, are the same."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def _squeezed(label: str) -> str:
    return as_seen(label).casefold().replace(" ", "")


def _as_in_r(label: str) -> str:
    """R's make.names puts dots for all but letters and digits, and an X where no letter comes first."""
    name = re.sub(r"[^\w.]", ".", as_seen(label))
    return (name if re.match(r"[^\W\d_]|\.(?!\d)", as_seen(label)) else "X" + name).casefold()


def positions(labels: list[str], among: list[str]) -> list[int | None]:
    """Where each label is. A looser likeness counts only among those left over, and if it is one to one."""
    found: dict[int, int] = {}
    for key in as_seen, _squeezed, _as_in_r:
        taken = set(found.values())
        ours = {i: key(label) for i, label in enumerate(labels) if label and i not in found}
        theirs = {j: key(label) for j, label in enumerate(among) if label and j not in taken}
        counts, others = Counter(ours.values()), Counter(theirs.values())
        places = {name: j for j, name in theirs.items() if counts[name] == others[name] == 1}
        found |= {i: places[name] for i, name in ours.items() if name in places}
    return [found.get(i) for i in range(len(labels))]


def joined(levels: list[str]) -> str:
    """One label for several levels, as `stock | east`. A level is quoted if it could be mistaken for two."""
    return " | ".join(
        '"' + part.replace('"', '""') + '"' if re.search('[|"]', part) else part for part in levels
    )


def only_count(labels: list[str]) -> bool:
    """Whether they are what R or pandas puts where there are no labels."""
    patterns = ("{}", 0), ("{}", 1), ("V{}", 1), ("X{}", 1)
    return any(labels == [form.format(first + i) for i in range(len(labels))] for form, first in patterns)
