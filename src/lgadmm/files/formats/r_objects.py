"""R's serialization, versions 2 and 3, as a tree of vectors and lists. All else is passed over.

rdata's parser is not used, since it stops at a raw vector, at a fitted glm, and at a thousand objects.
"""

import contextlib
import dataclasses
import io
import re
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

NA_INTEGER = -(2**31)

# R's numbers for its types, and for the marks that stand in their place.
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING, _CHARACTER = 1, 2, 4, 6, 9, 16
_LIST, _EXPRESSION, _BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 19, 20, 21, 22, 23, 24, 25
_ALTREP, _SHARED_CELL, _NEW_SHARED_CELL, _REFERENCE = 238, 243, 244, 255
_NUMBERS = {10: "i4", 13: "i4", 14: "f8", 15: "c16"}  # logical, integer, double and complex
_CELLS = {_PAIRLIST, 3, 5, _CALL, 17}  # also closures, promises and dots
_CELLS_WITH_ATTRIBUTES = {239, 240}  # in bytecode
_PRIMITIVES = {7, 8}
_NAMED_ENVIRONMENTS = {247, 248, 249}  # persistent ones, packages and namespaces
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # such as NULL and the global environment

_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_ESCAPES = dict(zip(b"abfnrtv", b"\a\b\f\n\r\t\v", strict=True))
_DIGITS = 15  # that R's as.character gives a number


@dataclasses.dataclass
class RObject:
    """Its value is an array, a range, a list of objects, a string, or None for NA and what is not data."""

    value: Any = None
    attributes: dict[str, "RObject"] = dataclasses.field(default_factory=dict)

    def get(self, attribute: str) -> Any:
        return self.attributes[attribute].value if attribute in self.attributes else None


class _Binary:
    def __init__(self, stream: io.BytesIO, order: str) -> None:
        self.stream, self.order = stream, order

    def string(self, length: int) -> bytes:
        if len(found := self.stream.read(length)) != length:
            raise ValueError("it ends too soon")
        return found

    def numbers(self, kind: str, count: int) -> Array:
        dtype = np.dtype(self.order + kind)
        return np.frombuffer(self.string(count * dtype.itemsize), dtype).astype(kind)


class _Ascii:
    """One number or string to a line."""

    def __init__(self, stream: io.BytesIO) -> None:
        self.stream = stream

    def _line(self) -> bytes:
        if not (line := self.stream.readline()).endswith(b"\n"):
            raise ValueError("it ends too soon")
        return line.rstrip(b"\r\n")

    def string(self, length: int) -> bytes:
        def unescaped(match: re.Match[bytes]) -> bytes:
            return bytes([int(match[1], 8) if match[1] else _ESCAPES.get(match[2][0], match[2][0])])

        return re.sub(rb"\\(?:([0-7]{3})|(.))", unescaped, self._line())

    def numbers(self, kind: str, count: int) -> Array:
        if kind == "c16":
            return self.numbers("f8", 2 * count).view(kind)
        words = [self._line().decode() for _ in range(count)]
        if kind == "f8":
            words = [word.replace("NA", "nan") for word in words]
            return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])
        base = 16 if kind == "u1" else 10
        return np.array([NA_INTEGER if word == "NA" else int(word, base) for word in words], kind)


def parse(data: bytes, encoding: str | None, notes: list[str]) -> RObject:
    """The object of an rds file, or a workspace as a named list. `encoding` serves where none is stated."""
    stream = io.BytesIO(data)
    if data.startswith(b"RD"):
        stream.readline()
    is_ascii = stream.readline().startswith(b"A")
    order = ">" if data[stream.tell()] == 0 else "<"  # the version comes next, and is a small number
    return _Parser(_Ascii(stream) if is_ascii else _Binary(stream, order), encoding, notes).item()


class _Parser:
    def __init__(self, source: _Ascii | _Binary, encoding: str | None, notes: list[str]) -> None:
        self.source, self.encoding, self.notes = source, encoding, notes
        self.references: list[RObject] = []
        version = source.numbers("i4", 3)[0]
        if version not in (2, 3):
            raise ValueError(f"its format has version {version}")
        self.native = source.string(self._integer()).decode() if version == 3 else encoding or "utf-8"

    def item(self, flags: int | None = None) -> RObject:
        flags = self._integer() if flags is None else flags
        kind, found = flags & 255, RObject()
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self._integer()) - 1]
        if kind in _CELLS:
            return self._chain(flags)
        if kind == _ALTREP:
            return RObject(_expanded(self.item(), self.item()), self._attributes())
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self.references.append(found)
        found.value = self._value(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._attributes()
        return found

    def _integer(self) -> int:
        return int(self.source.numbers("i4", 1)[0])

    def _items(self, count: int) -> list[RObject]:
        return [self.item() for _ in range(count)]

    def _attributes(self) -> dict[str, RObject]:
        chain = self.item()
        return dict(zip(chain.get("names"), chain.value, strict=True)) if chain.value else {}

    def _chain(self, flags: int) -> RObject:
        """A pairlist as a named list. Its last member may hang where the next cell would."""
        is_data, names, members = flags & 255 == _PAIRLIST, [], []
        while flags & 255 in _CELLS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            names.append(self.item().value if flags & _HAS_TAG else "")
            members.append(self.item())
            flags = self._integer()
        if (tail := self.item(flags)).value is not None:
            names, members = [*names, ""], [*members, tail]
        return RObject(members, {"names": RObject(names)}) if is_data else RObject()

    def _value(self, kind: int, flags: int) -> Any:
        if kind == _SYMBOL:
            return self.item().value
        if kind == _STRING:
            length = self._integer()
            return None if length == -1 else self._decoded(self.source.string(length), flags)
        if kind == _CHARACTER:
            return np.array([each.value for each in self._items(self._integer())], object)
        if kind in _NUMBERS:
            return self.source.numbers(_NUMBERS[kind], self._integer())
        if kind == _LIST:
            return self._items(self._integer())
        self._skip(kind)
        return None

    def _decoded(self, text: bytes, flags: int) -> str:
        """R takes Latin-1 for Windows' code page. In the C locale it holds UTF-8 without saying so."""
        stated = "utf-8" if flags & _IS_UTF8 else "cp1252" if flags & _IS_LATIN1 else self.native
        for encoding in stated, self.encoding or "utf-8":
            with contextlib.suppress(UnicodeError, LookupError):
                return text.decode(encoding)
        note = "it has text of no known encoding, which was read as cp1252; pass --encoding if it looks wrong"
        if note not in self.notes:
            self.notes.append(note)
        return text.decode("cp1252", "replace")

    def _skip(self, kind: int) -> None:
        if kind == _ENVIRONMENT:
            self._integer()  # whether it is locked
            self._items(4)  # its parent, frame, hash table and attributes
        elif kind in _NAMED_ENVIRONMENTS:
            self._integer()  # a zero
            self._items(self._integer())
        elif kind == _EXPRESSION:
            self._items(self._integer())
        elif kind == _POINTER:
            self._items(2)
        elif kind in _PRIMITIVES:
            self.source.string(self._integer())
        elif kind == _RAW:
            self.source.numbers("u1", self._integer())
        elif kind == _BYTECODE:
            self._integer()  # the number of its shared cells
            self._skip_code(kind)
        elif kind not in (_S4, _WEAK_REFERENCE, *_CONSTANTS):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def _skip_code(self, kind: int) -> None:
        """Bytecode, or one of its constants."""
        if kind == _NEW_SHARED_CELL:
            self._integer()  # its place among them
            kind = self._integer()
        if kind == _BYTECODE:
            self.item()
            for _ in range(self._integer()):
                self._skip_code(self._integer())
        elif kind in (_PAIRLIST, _CALL, *_CELLS_WITH_ATTRIBUTES):
            self._items(1 + (kind in _CELLS_WITH_ATTRIBUTES))  # those, and the tag
            self._skip_code(self._integer())  # its member
            self._skip_code(self._integer())  # the next cell
        elif kind == _SHARED_CELL:
            self._integer()
        else:
            self.item()


def _expanded(description: RObject, state: RObject) -> Any:
    """The value of a vector that R keeps in a compact form."""
    name = description.value[0].value
    if name in ("compact_intseq", "compact_realseq"):
        count, start, step = map(int, state.value)
        return range(start, start + count * step, step)
    if name == "deferred_string":
        numbers, penalty = (each.value for each in state.value)
        return np.array([_as_character(number, penalty[0]) for number in numbers], object)
    return state.value[0].value if name.startswith("wrap_") else None


def _as_character(number: Any, penalty: int) -> str | None:
    """In fixed notation, unless that is longer than the scientific by more than R's `scipen`."""
    if not isinstance(number, float):
        return None if number == NA_INTEGER else str(number)
    fixed = np.format_float_positional(number, _DIGITS, fractional=False, trim="-")
    scientific = np.format_float_scientific(float(fixed), trim="-")
    return None if np.isnan(number) else scientific if len(fixed) > len(scientific) + penalty else fixed
