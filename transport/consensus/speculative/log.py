"""What a speculating device believes about backtracking: the largest count before each round.

Absent means 0. Logs are ordered as sequences of counts, and the true log is the greatest that can
arise, so a device may adopt any greater one that it hears of.
"""

from bisect import bisect_left
from itertools import zip_longest

Entry = tuple[int, int]  # round, count
_NEVER = (1 << 62, 0)


class Log:
    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.last = entries[-1][0] if entries else -1

    def count(self, round: int) -> int:
        if round > self.last:
            return 0
        key, count = self.entries[bisect_left(self.entries, (round, 0))]
        return count if key == round else 0

    def tail(self, base: int) -> list[Entry]:
        return self.entries[bisect_left(self.entries, (base, 0)) :]

    def meet(self, base: int, theirs: list[Entry]) -> tuple[int, bool]:
        """The first round from `base` on where the logs differ, and whether theirs was adopted."""
        if (ours := self.tail(base)) == theirs:
            return _NEVER[0], False
        for (a, m), (b, n) in zip_longest(ours, theirs, fillvalue=_NEVER):
            if (a, m) != (b, n):
                if greater := (-b, n) > (-a, m):
                    self.entries[bisect_left(self.entries, (base, 0)) :] = theirs
                    self.last = theirs[-1][0]
                break
        return min(a, b), greater


def well_formed(base: int, tail: list[Entry]) -> bool:
    for round, count in tail:
        if round < base or not count:
            return False
        base = round + 1
    return True
