"""Patterns that take in next quarter's files, and no file of another kind."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

# As in claims7, claims_2024Q1, Q1_2024 and 2024-03-31, but not in mtpl2freq.
_NUMBER = r"(?:(?<![A-Za-z])[QqTt])?(?:\d{4,}|\d+(?![A-Za-z\d]))(?:[-_. ]?[QqTtHhMm]?\d+)*"


def relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def file_patterns(paths: Sequence[Path], others: Collection[Path], folder: Path) -> list[str]:
    """`others` were named too, and are not of this kind."""
    series: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in (relative(path, folder) for path in paths):
        series[_shape(name)].append(name)
    foreign = {relative(path, folder) for path in others}
    patterns = []
    for shape, names in series.items():
        for pattern in _widest_first(names):
            found = _matches(pattern, folder)
            if found >= set(names) and not found & foreign and {*map(_shape, found)} == {shape}:
                patterns.append(pattern)
                break
        else:
            patterns += map(glob.escape, names)
    return patterns


def _matches(pattern: str, folder: Path) -> set[str]:
    """The settings' folder may not exist yet."""
    whole = os.path.normpath(f"{glob.escape(str(folder))}/{pattern}")
    return {relative(Path(name), folder) for name in glob.glob(whole)}  # noqa: PTH207


def _shape(name: str) -> tuple[str, ...]:
    """What the files of one series have in common: their name without its numbers."""
    return tuple(re.split(_NUMBER, name))


def _widest_first(names: list[str]) -> list[str]:
    folders = zip(*(name.split("/")[:-1] for name in names), strict=True)
    lead = "".join(
        (glob.escape(level[0]) if len(set(level)) == 1 else _numbered(level[0], "*")) + "/"
        for level in folders
    )
    stem, ending = re.findall(r"(?s)(.*?)((?:\.[A-Za-z]\w*)*)$", names[0].rpartition("/")[2])[0]
    wide = _numbered(stem, "*") if re.search(_NUMBER, stem) else glob.escape(stem) + "*"
    stems = [wide] if re.search(r"[^\W_]", wide) else []
    stems += [_numbered(stem, "[0-9]*"), _numbered(stem, "*[0-9]")]
    return [lead + one + ending for one in stems]


def _numbered(name: str, wildcard: str) -> str:
    return wildcard.join(map(glob.escape, _shape(name)))
