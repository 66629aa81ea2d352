"""Splits PTX into functions and variables, and a function's body into statements."""

import math
import re
from dataclasses import dataclass

TYPE_BITS = {"pred": 1} | {f"{kind}{bits}": bits for kind in "bus" for bits in (8, 16, 32, 64)}
TYPE_BITS |= {"f16": 16, "f32": 32, "f64": 64}

NAME = r"[\w$%]+"
IGNORED = re.compile(r"//[^\n]*|/\*.*?\*/|^\s*\.(?:version|target|address_size|file|loc)\b[^\n]*", re.S | re.M)
LINKAGE = r"(?:\.(?:visible|extern|weak|common)\s+)*"
FUNCTION_HEAD = re.compile(
    rf"\s*{LINKAGE}\.(?P<kind>entry|func)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>{NAME})"
    r"\s*(?:\((?P<parameters>[^)]*)\))?(?P<directives>[^{;]*)(?P<end>[{;])"
)
VARIABLE = re.compile(
    rf"\s*{LINKAGE}\.(?P<space>global|const|shared|local|param)\s+(?:\.align\s+(?P<alignment>\d+)\s+)?\.(?P<type>\w+)"
    rf"(?:\s*\.(?:ptr|global|align\s+\d+))*\s+(?P<name>{NAME})(?P<extents>(?:\[\d*\])*)"
    r"\s*(?:=(?P<values>[^;]*))?(?:;|$)"
)
STATEMENT = re.compile(rf"\s*(?:(?P<brace>[{{}}])|(?P<label>{NAME})\s*:(?!:)|(?P<text>[^;]+);)")
INSTRUCTION = re.compile(rf"(?:@(?P<guard>!?{NAME})\s+)?(?P<opcode>[\w.:]+)\s*(?P<operands>.*)", re.S)
OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|\[[^\]]*\]|[^,\s][^,]*")
BRACE = re.compile("[{}]")


class UnsupportedPtx(Exception):
    pass


@dataclass
class Variable:
    name: str
    space: str
    type: str
    size: int  # bytes; 0 for dynamic shared memory
    alignment: int
    values: str

    def content(self):
        width = TYPE_BITS[self.type] // 8
        values = [literal_bits(value) % 256**width for value in re.findall(r"[^\s,{}]+", self.values)]
        return b"".join(value.to_bytes(width, "little") for value in values).ljust(self.size, b"\0")


@dataclass
class Function:
    name: str
    is_kernel: bool
    results: list[Variable]
    parameters: list[Variable]
    directives: str
    body: str


@dataclass
class Module:
    functions: dict[str, Function]
    variables: dict[str, Variable]

    def needed_by(self, kernel):
        """The part of the module that one kernel uses."""
        names = {kernel}
        unread = [kernel]
        while unread:
            mentioned = set(re.findall(NAME, self.functions[unread.pop()].body)) - names
            unread += mentioned & self.functions.keys()
            names |= mentioned
        return Module(
            {name: function for name, function in self.functions.items() if name in names},
            {name: variable for name, variable in self.variables.items() if name in names},
        )


@dataclass
class Instruction:
    """`@guard name.modifiers.types operands`"""

    text: str
    guard: str | None
    name: str
    modifiers: list[str]
    types: list[str]
    operands: list[str]

    @property
    def type(self):
        return self.types[-1]

    def take(self, *choices):
        """Removes and returns the first modifier among these. One that nothing takes makes the translation fail."""
        for modifier in self.modifiers:
            if modifier in choices:
                self.modifiers.remove(modifier)
                return modifier
        return None

    def ignore(self, *choices):
        self.modifiers = [modifier for modifier in self.modifiers if modifier not in choices]


def literal_bits(text):
    if re.fullmatch(r"0[fFdD][0-9a-fA-F]+", text):
        return int(text[2:], 16)
    try:
        return int(text.removesuffix("U"), 0)
    except ValueError:
        raise UnsupportedPtx(f"unknown constant or name `{text}`") from None


def parse_module(ptx):
    if ".version" not in ptx:
        raise UnsupportedPtx("the module is not PTX, and the stand-in driver cannot run machine code")
    text = IGNORED.sub("", ptx).rstrip()
    module = Module({}, {})
    position = 0
    while position < len(text):
        if match := VARIABLE.match(text, position):
            module.variables[match["name"]] = _variable(match)
            position = match.end()
        elif match := FUNCTION_HEAD.match(text, position):
            position = match.end()
            if match["end"] == "{":
                position = _end_of_body(text, position)
                module.functions[match["name"]] = _function(match, text[match.end() : position - 1])
        else:
            raise UnsupportedPtx(f"unknown declaration `{text[position:].lstrip().splitlines()[0]}`")
    return module


def parse_variable(text):
    match = VARIABLE.match(text)
    if not match:
        raise UnsupportedPtx(f"unknown declaration `{text.strip()}`")
    return _variable(match)


def parse_instruction(text):
    match = INSTRUCTION.fullmatch(text)
    if not match:
        raise UnsupportedPtx(f"cannot read `{text}`")
    name, *suffixes = match["opcode"].split(".")
    modifiers = [suffix for suffix in suffixes if suffix not in TYPE_BITS]
    types = [suffix for suffix in suffixes if suffix in TYPE_BITS]
    return Instruction(
        " ".join(text.split()), match["guard"], name, modifiers, types, split_operands(match["operands"])
    )


def split_operands(text):
    return [operand.strip() for operand in OPERAND.findall(text)]


def statements(body):
    """Pairs of a kind, which is `brace`, `label` or `text`, and its text."""
    body = body.rstrip()
    position = 0
    while position < len(body):
        match = STATEMENT.match(body, position)
        if not match:
            raise UnsupportedPtx(f"cannot read `{body[position:].strip()}`")
        yield match.lastgroup, match[match.lastgroup].strip()
        position = match.end()


def _variable(match):
    if match["type"] not in TYPE_BITS:
        raise UnsupportedPtx(f"unknown type in `{match[0].strip()}`")
    width = TYPE_BITS[match["type"]] // 8
    count = math.prod(int(extent or 0) for extent in re.findall(r"\[(\d*)\]", match["extents"]))
    alignment = int(match["alignment"] or width)
    return Variable(match["name"], match["space"], match["type"], width * count, alignment, match["values"] or "")


def _function(head, body):
    results, parameters = (
        [parse_variable(text) for text in split_operands(head[group] or "")] for group in ("results", "parameters")
    )
    return Function(head["name"], head["kind"] == "entry", results, parameters, head["directives"], body)


def _end_of_body(text, start):
    depth = 1
    for brace in BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return brace.end()
    raise UnsupportedPtx("a function has no end")
