"""What a model depends on beyond its fingerprint, and what it may depend on unseen."""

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
TOO_LARGE = "the model is too large to be read whole"
_PATH = re.compile(r"""["']([^"'\n]{1,260})["']|([^\s"'=,;()<>\[\]@]{1,260})""")


def paths_in(text: str) -> list[str]:
    """Return the words and quotations in ``text`` that may name a file."""
    lines = re.findall(r"(?m)^(?!#!).*?(?:[/\\]|\.[A-Za-z]).*$", text)
    words = ("".join(found) for line in lines for found in _PATH.findall(line))
    return [word for word in dict.fromkeys(words) if re.search(r"[/\\]|\.[A-Za-z]", word)]


def searched_part(file: Path, data: bytes) -> str:
    """Return the text of a file; of a large one the two ends, where a deck includes others."""
    if not current_limits().may_search(file):
        end = MOST_TEXT // MOST_FILES // 2
        data = data[:end] + b"\n" + data[-end:]
    return data.decode(errors="replace")


def parsed_sources(files: Iterable[Path]) -> list[str]:
    """Return the texts of those Python files that the present limits have room for."""
    return [source_code(file) for file in files if is_parsed(file)]


def texts_in(code: types.CodeType) -> Iterator[str]:
    for inner in codes(code):
        for constant in inner.co_consts:
            items = constant if isinstance(constant, tuple | frozenset) else [constant]
            yield from (item for item in items if isinstance(item, str))


@dataclass
class Dependencies:
    """These are the findings of a `survey`. A mapping to None serves as an ordered set."""

    essence: str = ""
    """The fingerprint, without the comments in files and the place of the model's folder."""
    code: dict[str, set[str]] = field(default_factory=dict)
    """Digests of further code, by a name for messages. With other code it is another model."""
    data: dict[str, set[str]] = field(default_factory=dict)
    """Digests of files and of the state of objects. Other data may be harmless."""
    blind: dict[str, None] = field(default_factory=dict)
    """The blind spots: what the model does that may depend on yet more, in words."""
    notes: dict[str, None] = field(default_factory=dict)
    """Warnings for the user."""
    fixed: dict[Path, Fixed] = field(default_factory=dict)
    """The files that are held as they were when the analysis started."""
    proof: Proof = field(default_factory=Proof)
    passed_over: dict[str, str] = field(default_factory=dict)
    """What release 0.1.0 read, and is no longer read."""
    incomparable: set[str] = field(default_factory=set)
    """The data whose digests in an earlier release cannot be worked out again."""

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
        """Take in what was not read because of the limits."""
        for name, installed in sorted(limits.libraries.items()):
            self.watch(f"the library {name}", installed)
            self.passed_over[f"the library {name}"] = "installed"
        if limits.cut_short:
            self.add_blind_spot(TOO_LARGE)
            self.passed_over["a part of the model"] = "too large"

    def record(self) -> dict[str, dict[str, str]]:
        """Return the digests in the form that a journal keeps."""
        record = {
            "code": {name: digest(sorted(digests)) for name, digests in self.code.items()},
            "data": {name: digest(sorted(digests)) for name, digests in self.data.items()},
        }
        if self.passed_over:
            record["passed_over"] = self.passed_over
        return record

    def add_blind_spot(self, reason: str) -> None:
        self.blind[reason] = None

    def watch(self, name: str, description: object) -> None:
        self.data.setdefault(name, set()).add(digest(description))

    def watch_code(self, files: Iterable[Path]) -> None:
        for file in files:
            name = file.parent.name if file.stem == "__init__" else file.stem
            self.code.setdefault(f"the module {name}", set()).add(content(file))

    def watch_files(self, names: Iterable[str], folders: Sequence[Path] = ()) -> None:
        """Watch those of ``names`` that are files, and the files that these name by full path."""
        paths = [folder / name for name in names for folder in folders or [Path()]]
        paths = [p for p in paths if (folders or p.is_absolute()) and os.path.isfile(p)]
        limits = current_limits()
        paths = list(dict.fromkeys(paths))[:MOST_FILES]
        for path in paths:  # which grows on the way
            if not limits.allows("hashing", path, min(size_of(path), LARGE), MOST_FILE_DATA):
                continue
            with contextlib.suppress(OSError), path.open("rb") as stream:
                size, start = path.stat().st_size, stream.read(LARGE)
                whole = content(path) if path.suffix == ".py" else hashlib.sha256(start).hexdigest()
                self.watch(FILE + path.name, (whole, size if size > LARGE else 0))
                if size < LARGE and b"\0" not in start[:1000]:
                    named = paths_in(searched_part(path, start))
                    more = [Path(name) for name in named if os.path.isabs(name)]
                    new = [p for p in more if p not in paths and os.path.isfile(p)]
                    paths += new[: MOST_FILES - len(paths)]

    def judge(self, reach: Reach, who: str, *, confined: bool) -> bool:
        """Take in what some code reaches, and return whether that may include unseen files.

        Code that is ``confined`` works in a run's folder, all of which is seen.
        """
        reads = {} if confined and not reach.leaves_folder else reach.reads
        if reach.opaque:
            self.add_blind_spot(f"{who} uses {', '.join(list(reach.opaque)[:3])}")
        if reads:
            self.add_blind_spot(f"{who} reads files")
        return bool(reach.opaque or reads)


def read_sources(
    reach: Reach, sources: Iterable[str], roots: Sequence[Path], own: Iterable[str] = ()
) -> list[str]:
    """Add what Python ``sources`` reach, and return the strings in them.

    The user's modules are those under ``roots``, and those named in ``own``.
    """
    texts: list[str] = []
    own = {"", *own}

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
        reach.add_code(code, {}, is_own)
        texts += texts_in(code)
    texts = [text for text in texts if text not in reach.written]
    reach.leaves_folder |= any(map(leads_out, texts))
    return texts
