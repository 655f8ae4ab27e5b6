"""How a whole file is written, learnt while it is worked on a part at a time."""

from collections import Counter

import numpy as np

from ...core.arrays import Flags


class Habits:
    """A first pass over the parts answers from those seen so far. Where the rest of the file then
    says otherwise, the pass is made again with what is now known. Each pass settles a question for
    good, and one pass is enough for a small file or a consistent one.
    """

    def __init__(self) -> None:
        self._known: dict[str, bool] = {}
        self._start_pass()

    def hold(self, habit: str, cases: Flags, share: float, *, if_no_cases: bool = False) -> bool:
        """Whether at least this share of the file's cases show the habit. These are one part's."""
        self._cases[habit] += len(cases)
        self._shown[habit] += int(np.sum(cases))
        seen = self._cases[habit]
        self._found[habit] = self._shown[habit] / seen >= share if seen else if_no_cases
        answer = self._known.get(habit, self._found[habit])
        self._answers.add((habit, answer))
        return answer

    def end_pass(self) -> bool:
        """Whether all its answers were right."""
        were_right = self._answers <= self._found.items()
        self._known = self._found
        self._start_pass()
        return were_right

    def _start_pass(self) -> None:
        self._cases: Counter[str] = Counter()
        self._shown: Counter[str] = Counter()
        self._found: dict[str, bool] = {}
        self._answers: set[tuple[str, bool]] = set()
