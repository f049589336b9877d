"""PLINK's lists of linkage disequilibrium, in which a name does not always say which variant is meant."""

from collections import Counter

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, label_of
from ..entries import repeats

# The columns of PLINK 1's lists and of PLINK 2's: the two labels, and any one of the values.
_COLUMNS = [
    ("SNP_A", "SNP_B", ["R", "R2"]),
    ("ID_A", "ID_B", ["UNPHASED_R", "PHASED_R", "UNPHASED_R2", "PHASED_R2"]),
]
_SITES = {"SNP": ["CHR", "BP"], "ID": ["CHROM", "POS"]}  # the headings that go with each one of labels
_ALLELES = ["REF", "ALT", "ALT1", "MAJ", "NONMAJ"]
_UNNAMED = "."  # the label of a variant that has none


def headings_of(head: Row) -> list[str]:
    """PLINK 2 starts its header with a #."""
    return [label_of(cell).removeprefix("#") for cell in head.cells]


def usual_columns(head: Row) -> list[str] | None:
    """The headings of the labels and the value, if it is PLINK's header."""
    for first, second, values in _COLUMNS:
        if first in headings_of(head) and second in head.cells:
            return next(([first, second, value] for value in values if value in head.cells), None)
    return None


def told_apart(mentions: list[tuple[str, ...]]) -> list[str]:
    """The labels of variants that are given by name, chromosome, position and any alleles.

    One without a name is called 1:2500; one that shares its name, rs7@1:2500; and one that shares its site
    too, rs7@1:2500:A:G.
    """
    by_name = Counter(mention[0] for mention in set(mentions))
    by_site = Counter(mention[:3] for mention in set(mentions))
    labels = []
    for mention in mentions:
        name, details = mention[0], ":".join(mention[1:] if by_site[mention[:3]] > 1 else mention[1:3])
        labels.append(details if name == _UNNAMED else f"{name}@{details}" if by_name[name] > 1 else name)
    return labels


class Variants:
    """What a header says of each pair's two variants. `columns` has each one's site, and then its alleles."""

    def __init__(self, head: Row, label_columns: list[int]) -> None:
        headings = headings_of(head)
        names = [label_of(head.cell(j)).removeprefix("#").partition("_") for j in label_columns]
        self.are_plink_s = names[0][0] in _SITES and names[0][2] in ("A", "B")
        self.may_have_a_diagonal = len(head.filled) == 3  # as the lists that are written here do

        def places(field: str) -> list[int]:
            """Of both variants, or of neither."""
            both = [f"{field}_{side}" for _, _, side in names]
            return list(map(headings.index, both)) if set(both) <= set(headings) else []

        self.columns: list[list[int]] = []
        if self.are_plink_s and all(site := list(map(places, _SITES[names[0][0]]))):
            # The reader of long lists needs them to lie beside both labels alike.
            apart = label_columns[1] - label_columns[0]
            alleles = [both for both in map(places, _ALLELES) if both and both[1] - both[0] == apart]
            self.columns = [[both[k] for both in site + alleles] for k in (0, 1)]

    def check(self, pairs: Array, is_one: Array, numbers: Array, labels: list[str]) -> None:
        """That no label stands for several variants. `numbers` are those of the rows.

        Only under --ld-snp does PLINK pair a variant with itself. It then does so for every variant of the
        first column, with a value of one, and still lists no pair twice in the same order.
        """
        if self.are_plink_s and _UNNAMED in labels:
            k = (pairs == labels.index(_UNNAMED)).any(axis=1).argmax()
            raise ValueError(f"row {numbers[k]} has a variant with neither a name nor a position")
        is_own = pairs[:, 0] == pairs[:, 1]
        if self.may_have_a_diagonal or not (self.are_plink_s and is_own.any()):
            return
        are_two = is_own & (~is_one | np.isin(pairs[:, 0], pairs[repeats(*pairs.T)[0]]))
        if not are_two.any() and not np.isin(pairs[:, 0], pairs[is_own, 0]).all():
            are_two = is_own
        if are_two.any():
            k = are_two.argmax()
            raise ValueError(
                f"row {numbers[k]} pairs two variants of one name and position, {labels[pairs[k, 0]]!r}; "
                "give them different names"
            )
