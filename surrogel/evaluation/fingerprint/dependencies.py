"""All that can be seen of a model beyond its fingerprint, and where sight ends."""

import contextlib
import functools
import hashlib
import os
import re
import types
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..running.fixed import Fixed
from .bytecode import codes
from .limits import MOST_FILE_DATA, MOST_SOURCE, MOST_TEXT, Limits, current_limits, size_of
from .outside import Reach, leads_out
from .proof import Proof
from .reader import digest
from .sources import content, is_parsed, module_files, source_code

FILE = "the file "
# Of a larger file only the size and the start count, and it is not searched for further files.
LARGE = 20_000_000
MOST_FILES = 200
TOO_LARGE = "it is too large to be read whole"
_PATH = re.compile(r"""["']([^"'\n]{1,260})["']|([^\s"'=,;()<>\[\]@]{1,260})""")


def paths_in(text: str) -> list[str]:
    """The words and quotations in ``text`` that may name a file."""
    lines = re.findall(r"(?m)^(?!#!).*?(?:[/\\]|\.[A-Za-z]).*$", text)
    words = ("".join(found) for line in lines for found in _PATH.findall(line))
    return [word for word in dict.fromkeys(words) if re.search(r"[/\\]|\.[A-Za-z]", word)]


def searched_part(file: Path, data: bytes) -> str:
    """The text of a file; of a large one the two ends, where a deck includes other files."""
    if not current_limits().may_search(file):
        end = MOST_TEXT // MOST_FILES // 2
        data = data[:end] + b"\n" + data[-end:]
    return data.decode(errors="replace")


def parsed_sources(files: Iterable[Path]) -> list[str]:
    """The texts of those Python files that the present look has room for."""
    return [source_code(file) for file in files if is_parsed(file)]


def texts_in(code: types.CodeType) -> Iterator[str]:
    for inner in codes(code):
        for constant in inner.co_consts:
            items = constant if isinstance(constant, tuple | frozenset) else [constant]
            yield from (item for item in items if isinstance(item, str))


@dataclass
class Dependencies:
    """``essence`` is the fingerprint, less the comments in files and the place of the folder.

    ``code`` and ``data`` hold digests, by a name for messages, of what the fingerprint overlooks.
    With other code it is another model. Other data may be harmless. ``blind`` says what the model
    does that may depend on yet more. ``notes`` are warnings for the user. ``passed_over`` names
    what release 0.1.0 read, and is no longer read. ``incomparable`` names the data whose digests
    in an earlier release cannot be worked out again.
    """

    essence: str = ""
    code: dict[str, set[str]] = field(default_factory=dict)
    data: dict[str, set[str]] = field(default_factory=dict)
    blind: dict[str, None] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    fixed: dict[Path, Fixed] = field(default_factory=dict)
    proof: Proof = field(default_factory=Proof)
    passed_over: dict[str, str] = field(default_factory=dict)
    incomparable: set[str] = field(default_factory=set)

    def merge(self, other: "Dependencies") -> None:
        for own, more in ((self.code, other.code), (self.data, other.data)):
            for name, digests in more.items():
                own.setdefault(name, set()).update(digests)
        self.blind |= other.blind
        self.notes |= other.notes
        self.fixed |= other.fixed
        self.proof.merge(other.proof)
        self.passed_over |= other.passed_over
        self.incomparable |= other.incomparable

    def note_limits(self, limits: Limits) -> None:
        """Take in what a look has passed over."""
        for name, installed in sorted(limits.libraries.items()):
            self.watch(f"the library {name}", installed)
            self.passed_over[f"the library {name}"] = "installed"
        if limits.cut_short:
            self.blind[TOO_LARGE] = None
            self.passed_over["a part of the model"] = "too large"

    def record(self) -> dict[str, dict[str, str]]:
        """As a journal keeps it."""
        parts = {"code": self.code, "data": self.data}
        found = {k: {n: digest(sorted(v)) for n, v in part.items()} for k, part in parts.items()}
        return found | ({"passed_over": self.passed_over} if self.passed_over else {})

    def watch(self, name: str, description: object) -> None:
        self.data.setdefault(name, set()).add(digest(description))

    def watch_code(self, files: Iterable[Path]) -> None:
        for file in files:
            name = file.parent.name if file.stem == "__init__" else file.stem
            self.code.setdefault(f"the module {name}", set()).add(content(file))

    def watch_files(self, names: Iterable[str], folders: Sequence[Path] = ()) -> None:
        """Those of ``names`` that are files, and the files that these name by a full path."""
        paths = [folder / name for name in names for folder in folders or [Path()]]
        paths = [p for p in paths if (folders or p.is_absolute()) and os.path.isfile(p)]
        limits = current_limits()
        for path in (paths := list(dict.fromkeys(paths))[:MOST_FILES]):
            if not limits.allows("hashing", path, min(size_of(path), LARGE), MOST_FILE_DATA):
                continue
            with contextlib.suppress(OSError), path.open("rb") as stream:
                size, start = path.stat().st_size, stream.read(LARGE)
                whole = content(path) if path.suffix == ".py" else hashlib.sha256(start).hexdigest()
                self.watch(FILE + path.name, (whole, size * (size > LARGE)))
                if size < LARGE and b"\0" not in start[:1000]:
                    named = paths_in(searched_part(path, start))
                    more = [Path(name) for name in named if os.path.isabs(name)]
                    new = [p for p in more if p not in paths and os.path.isfile(p)]
                    paths += new[: MOST_FILES - len(paths)]

    def judge(self, reach: Reach, who: str, *, confined: bool) -> bool:
        """Take in what some code reaches; and say whether that includes files that are not seen.

        Code that is ``confined`` works in a run's folder, all of which is seen.
        """
        reads = {} if confined and not reach.leaves else reach.reads
        if reach.opaque:
            self.blind[f"{who} uses {', '.join(list(reach.opaque)[:3])}"] = None
        if reads:
            self.blind[f"{who} reads files"] = None
        return bool(reach.opaque or reads)


def read_sources(
    reach: Reach, sources: Iterable[str], roots: Sequence[Path], own: Iterable[str] = ()
) -> list[str]:
    """Add what Python ``sources`` reach, and give their texts. ``own`` are further modules."""
    texts, own = list[str](), {"", *own}

    @functools.cache
    def is_own(name: str) -> bool:
        package = name.partition(".")[0]
        return package in own or any(any(module_files(name, root)) for root in roots)

    for source in sources:
        if not current_limits().allows("compiling", source, len(source), MOST_SOURCE):
            continue
        try:
            code = compile(source, "<script>", "exec", dont_inherit=True)
        except (SyntaxError, ValueError):
            reach.opaque["code that this Python cannot read"] = None
            continue
        reach.code(code, {}, is_own)
        texts += texts_in(code)
    texts = [text for text in texts if text not in reach.written]
    reach.leaves |= any(map(leads_out, texts))
    return texts
