"""A remark on a priced cell is a note or a doubt. Remarks become text only where they are stored or shown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

DOUBT = "doubt: "  # opens each doubt in a message
_MOST_DOUBTS = 4


@dataclass(frozen=True)
class Doubt:
    """A doubt is a reason to read an `ok` cell before it is booked."""

    reason: str

    def __str__(self) -> str:
        return DOUBT + self.reason


Remark = str | Doubt  # a plain string is a note


def message_of(remarks: Iterable[Remark]) -> str:
    return "; ".join(filter(None, map(str, remarks)))


def doubt_lines(remarks: Iterable[Remark]) -> str:
    """Return the doubts' reasons as a store holds them, one on each line."""
    return "\n".join(" ".join(each.reason.splitlines()) for each in remarks if isinstance(each, Doubt))


def doubts_from(reasons: Sequence[str]) -> list[Remark]:
    """Return a doubt for each of the first few reasons, and one that counts the rest."""
    more = f"it reads {len(reasons) - _MOST_DOUBTS} more suspect data, which the run's notes list"
    return [Doubt(why) for why in (*reasons[:_MOST_DOUBTS], *[more] * (len(reasons) > _MOST_DOUBTS))]


def remark_of(remark: Remark) -> Remark:
    """Return a plug-in's remark, which marks a doubt by its opening words."""
    return Doubt(remark.removeprefix(DOUBT)) if isinstance(remark, str) and remark.startswith(DOUBT) else remark
