"""Looking into what a command runs: its scripts, the modules that they import, and its decks."""

import collections
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path, PurePath

from ..fingerprint import Dependencies
from ..fingerprint.dependencies import LARGE, parsed_sources, paths_in, read_sources, searched_part
from ..fingerprint.outside import Reach, leads_out
from ..fingerprint.sources import with_imports
from ..running.fixed import Fixed, walk
from ..running.task import SetupError
from .deck import SELF_LOCATING, Deck

_PYTHON = re.compile(r"(?i)(?:python[\d.]*w?|py)(?:\.exe)?")
# Options that leave Python reading nothing but its script.
_PLAIN_FLAGS = re.compile(r"-[uBOsSEIq]+")


def _text(path: Path) -> str:
    """Return the text of a file, which is empty for a binary."""
    with path.open("rb") as file:
        start = file.read(1000)
        return "" if b"\0" in start else searched_part(path, start + file.read(LARGE - len(start)))


def _inline_code(deck: Deck) -> list[str] | None:
    """Return any code after ``python -c``; or None if the program is not visible Python."""
    program, *arguments = (argument.text for argument in deck.arguments)
    if 0 in deck.scripts and deck.scripts[0].suffix == ".py":
        return []
    if program != sys.executable and not _PYTHON.fullmatch(PurePath(program).name):
        return None
    place = next((k for k, a in enumerate(arguments, 1) if not _PLAIN_FLAGS.fullmatch(a)), 0)
    word = deck.arguments[place].text
    if word == "-c" and place < len(arguments):
        return [deck.arguments[place + 1].fill(collections.defaultdict(lambda: 1), ".1f")]
    own = place in deck.scripts or PurePath(word).as_posix() in (*deck.files, *deck.templates)
    return [] if place and own and word.endswith(".py") else None


def _fix_files(
    deck: Deck, roots: list[Path], dependencies: Dependencies, direct: bool
) -> list[Path]:
    """Hold the deck's files as they are now, and return its scripts with their modules."""
    code = []
    for script in deck.own_scripts().values():
        files = with_imports([script], [script.parent, *roots])
        code += files
        dependencies.watch_code(files[1:])
        dependencies.fixed[script] = Fixed.of(files)
    if direct:  # else the user's function may write them anew for each run
        dependencies.fixed |= {source: Fixed.of(walk(source)) for source in deck.files.values()}
    for path, content in deck.template_files.items():
        dependencies.fixed.setdefault(path, Fixed.holding(path, content))
        if os.path.isfile(path) and path.read_bytes() != content:
            note = (
                f"{path} has changed since the Command was made, and the Command still uses the "
                "old text. Make the Command again to use the new text."
            )
            dependencies.notes[note] = None
    return code


def _filled_templates(deck: Deck) -> dict[str, str]:
    """Return each template with a 1 for every placeholder, or as it is if that does not fit."""
    filled = {}
    for name, template in deck.templates.items():
        try:
            filled[name] = template.fill(collections.defaultdict(lambda: 1), deck.form)
        except SetupError:
            filled[name] = template.text
    return filled


def survey_deck(
    deck: Deck, env: Mapping[str, str], dependencies: Dependencies, direct: bool
) -> None:
    """Fix the deck's files in ``dependencies``, and add what the program may read beyond them."""
    search = (env.get("PYTHONPATH") or os.environ.get("PYTHONPATH", "")).split(os.pathsep)
    roots = [Path(folder) for folder in search if os.path.isabs(folder)]
    code = _fix_files(deck, roots, dependencies, direct)
    copied = [file for source in deck.files.values() for file in walk(source) if file.is_file()]
    python = [file for file in (*code, *copied) if file.suffix == ".py"]
    further = with_imports(python, roots)[len(set(python)) :]
    dependencies.watch_code(further)

    # Python ``sources`` are judged by what they call. Any of the other ``texts`` may name a file.
    inline = _inline_code(deck)
    sources = [*parsed_sources([*python, *further]), *(inline or ())]
    texts = [a.text for k, a in enumerate(deck.arguments) if k and k not in deck.scripts]
    if inline:
        del texts[texts.index("-c") + 1]
    texts += env.values()
    for name, text in _filled_templates(deck).items():
        if name.endswith(".py"):
            sources.append(text)
        else:
            texts.append(text)
    reach = Reach(is_script=True)
    beside = [script.parent for script in deck.own_scripts().values()]
    own = [PurePath(name).parts[0].removesuffix(".py") for name in (*deck.files, *deck.templates)]
    texts += read_sources(reach, sources, [*beside, *roots], own)
    texts += [_text(file) for file in (*code, *copied) if file.suffix != ".py"]
    reach.leaves_folder |= any(map(leads_out, texts))

    if inline is None:
        program = PurePath(deck.arguments[0].text).name
        dependencies.add_blind_spot(
            f"{program} may read files that are not listed under templates or files"
        )
    elif not dependencies.judge(reach, "the command's script", confined=True):
        return
    names = [name for text in texts for name in paths_in(text)]
    dependencies.watch_files(names)
    if any(SELF_LOCATING.search(_text(file)) for file in code):
        dependencies.watch_files([n for n in names if n not in deck.templates], beside)
