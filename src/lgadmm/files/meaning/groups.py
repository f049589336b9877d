"""A file that names each variable's group."""

from ..cells import Row, label_of


def to_groups(rows: list[Row], order: int) -> tuple[list[str], list[str] | None] | None:
    """The groups, and the variables' labels if they are given. None if the table has another shape.

    It is one or two columns, or as many rows, with or without a heading.
    """
    lines = [[label_of(cell) for cell in row.filled] for row in rows if row.filled]
    if lines and len(lines) <= 2 < order and all(len(line) in (order, order + 1) for line in lines):
        lines = [list(cells) for cells in zip(*(line[-order:] for line in lines), strict=True)]
    widths = {len(line) for line in lines[-order:]}
    if len(lines) not in (order, order + 1) or widths not in ({1}, {2}):
        return None
    lines = lines[-order:]
    return [line[-1] for line in lines], [line[0] for line in lines] if widths == {2} else None
