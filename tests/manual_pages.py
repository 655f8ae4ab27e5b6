"""Reads the examples in the manual's pages, and compares what they show with real output.

| block | is |
| --- | --- |
| console | Run. `# exit status 4` ends a command that fails. A line `…` is output left out |
| sh | Not run, but the command line must accept each `premia` command |
| toml | Merged into premia.toml, which must then load |
| sql | Run on the warehouse. A text block right after it is its result |

| a comment before a block | means |
| --- | --- |
| `<!-- example -->` | Parse the block, and neither run nor keep it |
| `<!-- file: NAME -->` | Write the block to that file |
| `<!-- settings: NAME -->` | Merge the block into that file in place of premia.toml |
| `<!-- by hand -->` | Each line is `name = arithmetic = result`, from figures in the output |

`<!-- setup` and `-->` enclose hidden commands. A bold figure must be in the page's real output.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from math import isclose
from pathlib import Path

_LEFT_OUT = re.compile(r"^…\n", re.MULTILINE)
_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>[^\n]*?) -->\n+)?```(?P<language>\w*)\n(?P<body>.*?)^```$"
    r"|^<!-- setup\n(?P<hidden>.*?)^-->$",
    re.MULTILINE | re.DOTALL,
)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_STATUS = re.compile(r"\s+# exit status (\d+)$")
_FIGURE = re.compile(r"(?<![\w.])[-−]?\d(?:,?\d)*(?:\.\d+)?%?")
_DECIMAL = re.compile(r"(\d[\d,]*\.\d+)")
_VARYING = [
    (re.compile(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d(:\d\d(\.\d+)?)?"), r"DAY\1TIME"),
    (re.compile(r"(?<![\w.])[0-9a-f]{12,}\b"), "HASH"),
    (re.compile(r"\b\d+\.\d+\.\d+(\.dev\d+)?"), "RELEASE"),
    (re.compile(r"─+"), "─"),
]


@dataclass(frozen=True)
class Block:
    language: str
    mark: str
    body: str
    start: int  # of the body, in the page's text
    is_adjacent: bool  # no prose stands between it and the block before


@dataclass(frozen=True)
class Command:
    line: str
    exit_status: int
    shown: str
    start: int  # of what is shown, in the page's text


@dataclass(frozen=True)
class Output:
    """What a page shows of a command or query, beside what it really gave."""

    source: str
    shown: str
    start: int
    real: str


def blocks(text: str) -> Iterator[Block]:
    end = 0
    for found in _BLOCK.finditer(text):
        part = "body" if found["hidden"] is None else "hidden"
        language = found["language"] if part == "body" else "console"
        is_adjacent, end = not text[end : found.start()].strip(), found.end()
        yield Block(language, found["mark"] or "", found[part], found.start(part), is_adjacent)


def commands(block: Block) -> Iterator[Command]:
    for found in _COMMAND.finditer(block.body):
        line = found[1].replace("\\\n", " ")
        stated = _STATUS.search(line)
        status = int(stated[1]) if stated else 0
        yield Command(_STATUS.sub("", line), status, found[2], block.start + found.start(2))


def is_excerpt(shown: str, real: str) -> bool:
    """Whether the words shown stand in the output in that order, however the lines are wrapped."""
    words, position = _masked(real).split(), 0
    for passage in _LEFT_OUT.split(_masked(shown)):
        wanted = passage.split()
        start = _find(wanted, words, position)
        if start is None:
            return False
        position = start + len(wanted)
    return True


def refreshed(shown: str, real: str) -> str:
    """The same passages as they now read, or the whole output if one of them is gone."""
    if is_excerpt(shown, real):
        return shown
    lines = [line.rstrip() for line in real.strip("\n").splitlines()]
    passages, last = [], -1
    for passage in _LEFT_OUT.split(shown):
        if own := passage.strip("\n").splitlines():
            first = _most_alike(own[0], lines, last + 1)
            if first is None or (last := _most_alike(own[-1], lines, first)) is None:
                return "\n".join(lines) + "\n"
            passage = "\n".join(lines[first : last + 1]) + "\n"
        passages.append(passage)
    return "…\n".join(passages)


def _most_alike(line: str, lines: Sequence[str], start: int) -> int | None:
    close = get_close_matches(line, lines[start:], n=1, cutoff=0.5)
    return lines.index(close[0], start) if close else None


def rewrite(page: Path, outputs: Sequence[Output]) -> None:
    text = page.read_text(encoding="utf-8")
    for output in reversed(outputs):
        end = output.start + len(output.shown)
        text = text[: output.start] + refreshed(output.shown, output.real) + text[end:]
    page.write_text(text, encoding="utf-8")


def unfounded_figures(text: str, real: str) -> list[str]:
    """The page's bold figures and sums by hand that the output does not bear out."""
    known = set(_FIGURE.findall(real))
    bold = re.findall(r"\*\*([^*\n]+)\*\*", _BLOCK.sub("", text))
    quoted = [figure for words in bold if _is_figure(words) for figure in _FIGURE.findall(words)]
    faults = [figure for figure in quoted if not _is_among(figure, known)]
    for block in blocks(text):
        if block.mark == "by hand":
            faults += _wrong_sums(block.body, known)
    return faults


def _is_figure(words: str) -> bool:
    """Not a bold heading such as "Step 1"."""
    return re.match(r"[-−+]?\d[\d,.]*%?( |$)", words) is not None


def _wrong_sums(body: str, known: set[str]) -> Iterator[str]:
    """A sum uses printed figures and earlier results, and the last result must be printed too."""
    results: dict[str, float] = {}
    for line in filter(str.strip, body.splitlines()):
        name, *sums, result = (part.strip() for part in line.split("#")[0].split("="))
        given = _FIGURE.findall(" ".join(sums) or result)
        arithmetic = [one.translate(str.maketrans("×−", "*-", ",")) for one in sums]
        values = [eval(one, {"__builtins__": {}}, results) for one in arithmetic]
        if not all(figure == "1" or _is_among(figure, known) for figure in given):
            yield f"{line}: a figure is not in the output"
        elif not all(_rounds_to(value, result) for value in values):
            yield f"{line}: it is {values}"
        results[name] = values[0] if values else _value(result)
    if not _is_among(result, known):
        yield f"{line}: the output has another result"


def _is_among(figure: str, known: Iterable[str]) -> bool:
    """Prose may round a figure, and give its sign in words."""
    values = [_value(other) for other in known if other.endswith("%") == figure.endswith("%")]
    return any(_rounds_to(value, figure) or _rounds_to(abs(value), figure) for value in values)


def _rounds_to(value: float, figure: str) -> bool:
    return abs(value - _value(figure)) <= 0.5001 * _last_place(figure)


def _value(figure: str) -> float:
    return float(figure.rstrip("%").replace(",", "").replace("−", "-"))


def _last_place(figure: str) -> float:
    return 10.0 ** -len(figure.rstrip("%").partition(".")[2])


def _masked(text: str) -> str:
    for pattern, name in _VARYING:
        text = pattern.sub(name, text)
    return text


def _find(wanted: Sequence[str], words: Sequence[str], position: int) -> int | None:
    starts = range(position, len(words) - len(wanted) + 1)
    return next((n for n in starts if all(map(_same_word, wanted, words[n:]))), None)


def _same_word(shown: str, real: str) -> bool:
    ours, theirs = _DECIMAL.split(shown), _DECIMAL.split(real)
    return ours[::2] == theirs[::2] and all(map(_same_decimal, ours[1::2], theirs[1::2]))


def _same_decimal(shown: str, real: str) -> bool:
    """Fits on another processor may differ from the seventh digit on."""
    return isclose(_value(shown), _value(real), rel_tol=1e-6)
