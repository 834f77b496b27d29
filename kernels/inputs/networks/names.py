"""Which spellings name one node, and in which order nodes come."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from decimal import Decimal

from transect.kernels.errors import InputError

_log = logging.getLogger(__name__)
_PLAIN = re.compile(r"[+-]?[0-9]{1,18}(\.0*)?")
_SCIENTIFIC = re.compile(r"[+-]?[0-9](\.[0-9]+)?[eE]\+(0[0-9]|1[0-7])")
_GROUPED = re.compile(r"[0-9]{1,3}([,. '’\u00a0\u202f][0-9]{3})+")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]{1,18},0{1,2}")
_PADDED = re.compile(r"0[0-9]+")
_SHORTENED = re.compile(r"[0-9][.,][0-9]{2,5}E\+[1-9][0-9]")
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), "") | {0xA0: " "}


def whole_number(name: str) -> int | None:
    """The value of 7, 7.0 or 7e+00."""
    if _PLAIN.fullmatch(name):
        return int(name.partition(".")[0])
    if _DECIMAL_COMMA.fullmatch(name):
        return int(name.partition(",")[0])
    if _SCIENTIFIC.fullmatch(name) and Decimal(name) % 1 == 0:
        return int(Decimal(name))
    return None


def identity(name: str) -> int | str:
    """What the spellings of a name have in common."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name.translate(_UNSEEN)).strip()
    number = whole_number(name)
    return name if number is None else number


def as_labels(names: list[str]) -> list[int] | list[str]:
    """Numbers if all are, unless that would lose the zeros of 007 or make two of them one."""
    numbers = [n for n in map(whole_number, names) if n is not None]
    if len(set(numbers)) < len(names) or any(map(_PADDED.fullmatch, names)):
        return names
    return numbers


def in_order(names: Collection[str]) -> list[str]:
    """By number if all are plain numbers, and else as text. Stored runs depend on this order."""
    if all(map(_PLAIN.fullmatch, names)):
        return sorted(names, key=lambda name: (int(name.partition(".")[0]), name))
    return sorted(names)


def synonyms(names: Collection[str], where: str) -> dict[str, str]:
    """For the names in a table that are other spellings of a node's, the one that is kept."""
    for name in filter(_SHORTENED.fullmatch, names):
        raise InputError(
            f"{where} has the node {name}: a spreadsheet has cut a long number short, which may "
            "have made several nodes one. Export the column as text."
        )
    groups: dict[int | str, list[str]] = defaultdict(list)
    for name in names:
        groups[identity(name)].append(name)
    has_decimals = _has_decimals(names)
    for name in filter(_GROUPED.fullmatch, names):
        others = [*groups.get(int(re.sub(r"\D", "", name)), ()), *groups[identity(name)]]
        if name.endswith(".000") and all(map(whole_number, others)) and has_decimals:
            continue
        if len(set(others)) > 1:
            raise _in_doubt(others, where)
    found: dict[str, str] = {}
    words, padded = [key for key in groups if isinstance(key, str)], []
    for spellings in (each for each in groups.values() if len(each) > 1):
        if any(map(_PADDED.fullmatch, spellings)):
            padded.append(" and ".join(sorted(spellings)))
            if words:  # names are then texts, and 07 is another text than 7
                continue
        plainest = min(spellings, key=lambda name: (not _PLAIN.fullmatch(name), len(name), name))
        found |= dict.fromkeys(spellings, plainest)
    if padded and words:
        _log.warning(
            f"{where} has {min(padded)}, which are read as different nodes, like any such. If "
            "they are one, spell them alike."
        )
    elif padded:
        _log.warning(
            f"{where} has {min(padded)}, which are read as one node, like any such. If they "
            "differ, put a letter before one of them."
        )
    _warn_of_case(words, where)
    if 0 < len(words) <= min(2, len(groups) // 5):
        _log.warning(f"{where} has the node {min(words)!r:.60}, though nearly all are numbers.")
    return found


def _has_decimals(names: Collection[str]) -> bool:
    """Whether .000 follows whole numbers. Of thousands, some would end otherwise, or be plain."""
    grouped = list(filter(_GROUPED.fullmatch, names))
    are_round = all(
        name.endswith(".000") and name.replace(".", "") not in names for name in grouped
    )
    return are_round or "0.000" in names or all(f"{n}.000" in names for n in names if n.isdecimal())


def _in_doubt(spellings: Iterable[str], where: str) -> InputError:
    listed = " and ".join(sorted(set(spellings)))
    return InputError(
        f"{where} has the nodes {listed}, which may be one. If so, spell them alike; if not, put "
        "a letter before one of them."
    )


def _warn_of_case(names: Iterable[str], where: str) -> None:
    seen: dict[str, str] = {}
    for name in sorted(names):
        if (other := seen.setdefault(name.casefold(), name)) != name:
            _log.warning(f"{where} has both {other} and {name}, which are read as two nodes.")
            return
