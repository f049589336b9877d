"""What the sparse readers say of a file that is of another format, or may not be whole."""


def other_format(reason: str) -> ValueError:
    return ValueError(
        f"{reason}; --sparse reads only Matrix Market coordinate files, SciPy's sparse npz files, "
        "and lists of pairs as text"
    )


def note_if_cut(data: bytes, notes: list[str]) -> None:
    """A number that has lost its last digits is still a number."""
    if data[-1:].isdigit() or data.endswith(b"."):
        notes.append("its last line has no line end; if the file was cut short, its last value is wrong")
