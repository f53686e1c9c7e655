"""rdata's parser, with the parts of R's format that it lacks. A saved workspace holds them in its models.

The format is that of "R Internals", section 1.8. Code is passed over, and never run.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from semmed import limits

_FORMATS: dict[bytes, Callable[..., Parser]] = {b"X": ParserXDR, b"A": ParserASCII, b"B": ParserBinary}

# Each object begins with a whole number that holds its type and its flags.
_TYPE_BITS = 0xFF
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10

# R's numbers for the types of objects.
_PAIRS = {2, 3, 5, 6, 17}  # a list, a function, a promise, a call, and dots
_CODE = 21
_WEAK_REFERENCE = 23
_RAW = 24
_BARE = {250, 252}  # the base namespace, and an unbound value
_NAMED_PLACES = {247, 248}  # a persistent reference, and a package

# Those for the constants within compiled code.
_CALLS_WITH_ATTRIBUTES = {239, 240}
_CALLS_IN_CODE = {2, 6, *_CALLS_WITH_ATTRIBUTES}
_REPEAT = 243
_TO_BE_REPEATED = 244

_Expander = Callable[[RObject], tuple[RObjectInfo, object]]


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, False, False, False, 0, 0)


def _nothing() -> RObject:
    return RObject(_info(RObjectType.NILVALUE), None, None)


class _Expanders(dict[bytes, _Expander]):
    """How each compact form of a vector is spelled out. Those of R's packages count as empty."""

    def __init__(self, source: str) -> None:
        super().__init__(DEFAULT_ALTREP_MAP)
        self.source = source
        self.n_cells = 0
        self[b"compact_intseq"] = lambda state: self._sequence(state, RObjectType.INT)
        self[b"compact_realseq"] = lambda state: self._sequence(state, RObjectType.REAL)
        self[b"deferred_string"] = self._strings
        self[b"wrap_list"] = DEFAULT_ALTREP_MAP[b"wrap_real"]

    def __missing__(self, _: bytes) -> _Expander:
        return lambda _: (_info(RObjectType.NILVALUE), None)

    def _sequence(self, state: RObject, kind: RObjectType) -> tuple[RObjectInfo, np.ndarray]:
        """Spell out a range such as 1:n. R stores it as three numbers, so a tiny file can fill memory."""
        length, start, step = state.value
        self.n_cells += abs(int(length))
        limits.TABLE_CELLS.check(self.n_cells, f"'{self.source}': ")
        return _info(kind), start + step * np.arange(int(length))

    def _strings(self, state: RObject) -> tuple[RObjectInfo, list[RObject]]:
        """Spell out numbers that R has yet to turn into text. rdata would spell out the missing ones too."""
        numbers = state.value[0]
        numbers.value = np.ma.filled(numbers.value.astype(float), np.nan)
        info, items = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        for item, number in zip(items, numbers.value, strict=True):
            item.value = None if np.isnan(number) else item.value
        return info, items


class _WholeParser(Parser):
    """A parser of all R's objects. `stream`, a parser of one of R's encodings, gives numbers and strings."""

    def __init__(self, stream: Parser) -> None:
        super().__init__(altrep_constructor_dict=stream.altrep_constructor_dict)
        self.stream = stream
        self.references: list[RObject] = []
        self.ahead: int | None = None  # a number that was looked at, but not yet taken

    def _parse_array_values(self, dtype: DTypeLike, length: int) -> np.ndarray:
        return self.stream._parse_array_values(dtype, length)

    def parse_string(self, length: int) -> bytes:
        return self.stream.parse_string(length)

    def parse_int(self) -> int:
        number = self.stream.parse_int() if self.ahead is None else self.ahead
        self.ahead = None
        return number

    def _next_type(self) -> int:
        """The type of the next object. Its flags are left for the next `parse_int`."""
        self.ahead = self.parse_int()
        return self.ahead & _TYPE_BITS

    def parse_R_object(self, *_: object, **__: object) -> RObject:
        kind = self._next_type()
        if kind in _PAIRS:
            return self._pairs()
        if kind in (_CODE, _WEAK_REFERENCE, _RAW, *_BARE, *_NAMED_PLACES):
            return self._passed_over(kind)
        return super().parse_R_object(self.references)

    def _pairs(self) -> RObject:
        """Parse a chain of pairs. It uses a loop, since a workspace of many objects is one long chain."""
        cells = []
        while self._next_type() in _PAIRS:
            flags = self.parse_int()
            attributes = self.parse_R_object() if flags & _HAS_ATTRIBUTES else None
            tag = self.parse_R_object() if flags & _HAS_TAG else None
            info = _info(RObjectType(flags & _TYPE_BITS))
            cells.append(RObject(info, self.parse_R_object(), attributes, tag))
        # Link the cells from the end: the value of each is its item and the rest of the chain.
        rest = self.parse_R_object()
        for cell in reversed(cells):
            cell.value = cell.value, rest
            rest = cell
        return rest

    def _passed_over(self, kind: int) -> RObject:
        """Read past an object of a `kind` that holds no table, and give R's NULL in its place.

        Such are compiled code, raw bytes, a weak reference, the `_BARE` objects, which have no content, and
        the `_NAMED_PLACES`, which the file holds only as a vector of strings that names them.
        """
        flags = self.parse_int()
        if kind == _CODE:
            self.parse_int()  # the number of repeated calls
            self._skip_code()
        elif kind == _RAW:
            self._skip_bytes(self.parse_int())
        elif kind in _NAMED_PLACES:
            self.parse_int()  # always 0
            self._parse_vector_value(self.references)  # the strings
        if kind in (_WEAK_REFERENCE, *_NAMED_PLACES):
            # Later objects refer to earlier ones by their place in this list, and R counts these too.
            self.references.append(_nothing())
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object()
        return _nothing()

    def _skip_bytes(self, count: int) -> None:
        """Read past `count` raw bytes. A file in text has each on a line of its own."""
        if not isinstance(self.stream, ParserASCII):
            self.stream.parse_string(count)
        elif not all(self.stream._readline() for _ in range(count)):
            raise EOFError("it ends too early")

    def _skip_code(self) -> None:
        """Read past compiled code: its instructions, and then its constants, which can be code too."""
        self.parse_R_object()  # the instructions
        for _ in range(self.parse_int()):
            kind = self.parse_int()
            if kind == _CODE:
                self._skip_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Read past one constant of compiled code, whose `kind` has been read.

        A call is a chain of cells, each with a tag, an item and the rest. Each turn of the loop takes one
        cell.
        """
        while kind == _TO_BE_REPEATED or kind in _CALLS_IN_CODE:
            if kind == _TO_BE_REPEATED:
                self.parse_int()  # its number
                kind = self.parse_int()
            if kind in _CALLS_WITH_ATTRIBUTES:
                self.parse_R_object()
            self.parse_R_object()  # the tag
            self._skip_constant(self.parse_int())
            kind = self.parse_int()
        if kind == _REPEAT:
            self.parse_int()  # the number of the call that it repeats
        else:
            self.parse_R_object()


def parse(raw: bytes, source: str) -> RData:
    """Parse the unpacked bytes of an R file. `source` names it in messages."""
    # A workspace begins with a line such as RDX3. Then a line of one letter names the encoding.
    start = raw.index(b"\n") + 1 if raw.startswith(b"RD") else 0
    body = memoryview(raw)[raw.index(b"\n", start) + 1 :]
    parser_of_encoding = _FORMATS[raw[start : start + 1]]
    stream = parser_of_encoding(body, expand_altrep=True, altrep_constructor_dict=_Expanders(source))
    parsed = _WholeParser(stream).parse_all()
    stream.check_complete()
    return parsed
