"""Finding what a function changes, reads and calls from its bytecode, since it may lack source."""

import dis
import functools
import re
import types
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

_MUTATORS = frozenset(
    {"append", "appendleft", "extend", "insert", "add", "update", "setdefault"}
    | {"pop", "popleft", "popitem", "remove", "discard", "clear"}
)
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_ATTRIBUTES = (*_ATTRIBUTE_LOADS, "STORE_ATTR", "DELETE_ATTR")
# Changes that give nothing back, so that the thing changed may be a mere record.
_GROWERS = _MUTATORS - {"setdefault", "pop", "popleft", "popitem"}
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_LOADS = (*_GLOBAL_LOADS, "LOAD_DEREF", "LOAD_FAST")


def codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield the code, and that of all the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes(constant)


# A model is read several times before its first run, and taking code apart is the slow step.
_remembered = functools.lru_cache(maxsize=2048)


@_remembered
def instructions(code: types.CodeType) -> tuple[dis.Instruction, ...]:
    return tuple(dis.get_instructions(code))


@_remembered
def globals_read(code: types.CodeType) -> frozenset[str]:
    return frozenset(step.argval for step in instructions(code) if step.opname == "LOAD_GLOBAL")


@_remembered
def changes(code: types.CodeType, outer: frozenset[str]) -> frozenset[str]:
    return frozenset(_changes(code, outer))


def _changes(code: types.CodeType, outer: frozenset[str]) -> Iterator[str]:
    """Yield the globals, ``outer`` names, attributes and text keys that ``code`` changes.

    The steps of an expression such as ``state["log"].append`` all start at one place in the source,
    which groups them. The last name before the change is the thing changed.
    """
    chains: dict[object, list[str]] = defaultdict(list)
    texts: dict[object, str] = {}
    for step in instructions(code):
        op, name, at = step.opname, step.argval, step.positions or dis.Positions()
        chain = chains[at.lineno, at.col_offset]
        if op == "STORE_GLOBAL" or (op == "STORE_DEREF" and name in outer):
            yield name
        elif op == "LOAD_CONST" and isinstance(name, str):
            texts[at.end_lineno, (at.end_col_offset or 0) + 1] = name
        elif op == "LOAD_GLOBAL":
            chain.append(name)
        elif op.startswith(("LOAD_DEREF", "LOAD_FAST")):
            chain.extend(n for n in _names(step) if n in outer)
        elif op in _ATTRIBUTE_LOADS and name in _MUTATORS:
            yield from chain[-1:]
        elif op in _ATTRIBUTES or op.endswith("_SUBSCR"):
            key = name if op in _ATTRIBUTES else texts.get((at.end_lineno, at.end_col_offset))
            # A key of a local mapping is no one else's; an attribute may be reached through self.
            if key is not None and (chain or op in _ATTRIBUTES):
                chain.append(f".{key}")
            if op.startswith(("STORE", "DELETE")):
                yield from chain[-1:]


def _place(step: dis.Instruction) -> tuple[int | None, int | None]:
    at = step.positions or dis.Positions()
    return at.lineno, at.col_offset


def _names(step: dis.Instruction) -> tuple[str, ...]:
    return step.argval if isinstance(step.argval, tuple) else (step.argval,)


@_remembered
def consulted(code: types.CodeType) -> set[str]:
    """Return the names, as in `changes`, that ``code`` does more with than count or append.

    An attribute or key that is plainly assigned is among them, since its owner may be read whole.
    """
    expressions: dict[object, list[dis.Instruction]] = defaultdict(list)
    steps = instructions(code)
    for step in steps:
        expressions[_place(step)].append(step)
    found: set[str] = set()
    counter_keys: set[tuple[int | None, int]] = set()  # where the "n" of `log["n"] += 1` ends
    for parts in expressions.values():
        stores = any(s.opname.startswith(("STORE_", "DELETE_")) for s in parts)
        counts = any(s.opname == "BINARY_OP" and s.argrepr.endswith("=") for s in parts)
        grows = any(s.opname in _ATTRIBUTE_LOADS and s.argval in _GROWERS for s in parts)
        # `x = TABLE` is compiled into one step with the load by newer Pythons.
        stores &= not any(s.opname.startswith("STORE_FAST") for s in parts)
        for step in parts:
            if step.opname.startswith(_LOADS) and not (stores or grows):
                found.update(_names(step))
            elif step.opname in _ATTRIBUTES and not (counts or grows):
                found.add(f".{step.argval}")
            elif step.opname.endswith("_SUBSCR") and (counts or grows) and step.positions:
                at = step.positions
                counter_keys.add((at.end_lineno, (at.end_col_offset or 0) - 1))
    for step in steps:
        if step.opname == "LOAD_CONST" and isinstance(step.argval, str):
            at = step.positions or dis.Positions()
            if (at.end_lineno, at.end_col_offset) not in counter_keys:
                found.add(f".{step.argval}")
    return found


@dataclass(frozen=True)
class Use:
    """A use is an expression ``name.a.b``. After any other expression, ``name`` is empty.

    ``texts`` are the constants among the arguments, if it opens a file.
    """

    name: str
    attributes: tuple[str, ...]
    is_global: bool
    texts: tuple[str, ...]

    @property
    def writes(self) -> bool:
        """Whether it opens a file only to write to it."""
        return any(re.fullmatch("[wax][bt]?", text) for text in self.texts)


def _arguments(steps: list[dis.Instruction], last: int) -> tuple[str, ...]:
    """Return the constant texts among the arguments, if what ends at step ``last`` is called."""
    texts: list[str] = []
    for step in steps[last + 1 : last + 40]:
        if step.opname.startswith("CALL") and _place(step) == _place(steps[last]):
            return tuple(texts)
        if step.opname == "LOAD_CONST" and isinstance(step.argval, str):
            texts.append(step.argval)
    return ()


@_remembered
def uses(code: types.CodeType) -> tuple[Use, ...]:
    return tuple(_uses(code))


def _uses(code: types.CodeType) -> Iterator[Use]:
    steps = [s for s in instructions(code) if s.opname != "EXTENDED_ARG"]
    is_attribute = [step.opname in _ATTRIBUTE_LOADS for step in steps] + [False]
    for first, step in enumerate(steps):
        named = step.opname.startswith(_LOADS) or step.opname == "STORE_FAST_LOAD_FAST"
        if is_attribute[first] or not (named or is_attribute[first + 1]):
            continue
        end = is_attribute.index(False, first + 1)
        attributes = tuple(s.argval for s in steps[first + 1 : end])
        name = _names(step)[-1] if named else ""
        is_global = step.opname in _GLOBAL_LOADS
        opens = (name, *attributes)[-1] == "open"
        yield Use(name, attributes, is_global, _arguments(steps, end - 1) if opens else ())


@_remembered
def imports(code: types.CodeType) -> dict[str, str]:
    """Return what each imported name stands for. A relative import starts with a dot."""
    steps = [s for s in instructions(code) if s.opname != "EXTENDED_ARG"]
    found = {}
    module = pending = ""  # ``pending`` is what the next store binds
    for k, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            is_relative, from_list = steps[k - 2].argval, steps[k - 1].argval
            module = f".{step.argval}" if is_relative else step.argval
            if not from_list:  # `import a.b` binds a
                module = module.partition(".")[0]
            pending = module
            if from_list == ("*",):
                found[f"*{module}"] = module
                pending = ""
        elif step.opname == "IMPORT_FROM":
            pending = f"{pending or module}.{step.argval}"
        elif step.opname.startswith("STORE_") and pending:
            found[_names(step)[0]] = pending
            pending = ""
    return found
