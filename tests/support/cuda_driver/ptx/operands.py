"""Turns the operands of instructions into C++ expressions, and keeps track of what the names in a function mean.

Addresses of shared memory are offsets into the block's. All others are device addresses: see native/memory.hpp.
"""

import re
from collections import ChainMap
from dataclasses import dataclass

from .parsing import NAME, TYPE_BITS, UnsupportedPtx, literal_bits

SPECIAL_REGISTERS = {
    f"%{register}.{axis}": f"{source}.{axis}"
    for register, source in (
        ("tid", "thread.index"),
        ("ntid", "block.size"),
        ("ctaid", "block.index"),
        ("nctaid", "block.grid"),
    )
    for axis in "xyz"
} | {
    "%laneid": "thread.lane",
    "%warpid": "thread.warp",
    "%lanemask_eq": "(1u << thread.lane)",
    "%lanemask_lt": "((1u << thread.lane) - 1)",
    "%lanemask_le": "((2u << thread.lane) - 1)",
    "%lanemask_gt": "(~1u << thread.lane)",
    "%lanemask_ge": "(~0u << thread.lane)",
    "%dynamic_smem_size": "block.dynamic_shared_bytes",
    "WARP_SZ": "kWarpSize",
}
ADDRESS = re.compile(rf"\[\s*(?P<base>{NAME})\s*(?:\+\s*(?P<offset>-?\w+))?\s*\]")
DISCARDED = "_"


@dataclass
class Register:
    name: str  # in C++
    type: str


@dataclass
class Symbol:
    """A variable in memory."""

    address: str  # as the kernel sees it
    pointer: str  # on the host


def host_symbol(pointer):
    return Symbol(f"((u64){pointer} + tag)", pointer)


def identifier(name):
    """A C++ name that no other PTX name, and no keyword, shares."""
    return "_" + name.replace("%", "R").replace("$", "S")


def cpp_type(ptx_type):
    return {"pred": "bool", "f16": "_Float16"}.get(ptx_type) or ptx_type.replace("b", "u")


def is_float(ptx_type):
    return ptx_type[0] == "f"


def resized(ptx_type, factor):
    return f"{ptx_type[0]}{int(TYPE_BITS[ptx_type] * factor)}"


def reinterpret(value, source, target):
    """The same bits as another type. Integers are cut or extended to fit, as between registers and memory in PTX."""
    if cpp_type(source) == cpp_type(target):
        return value
    if is_float(source):
        bits = f"u{TYPE_BITS[source]}"
        return reinterpret(f"BITS({bits}, {value})", bits, target)
    if is_float(target):
        return f"BITS({cpp_type(target)}, {reinterpret(value, source, f'u{TYPE_BITS[target]}')})"
    return f"({cpp_type(target)}){value}"


class Scope:
    """The names that an instruction can see."""

    def __init__(self, symbols, functions, operations):
        self.names = ChainMap({}, symbols)
        self.functions = functions
        self.operations = operations  # the names of C++ lambdas by their text, for the whole file
        self.branch_tables = {}
        self.used_registers = {}  # their types, by their names in C++
        self._declarations = 0

    def enter(self):
        self.names = self.names.new_child()

    def leave(self):
        self.names = self.names.parents

    def unique_name(self, name):
        """Inner scopes use names again, and C++ declares everything at the top of the function."""
        self._declarations += 1
        return f"{identifier(name)}_{self._declarations}" if len(self.names.maps) > 2 else identifier(name)

    def operation(self, formula, operand_count):
        """The name of a lambda for the formula. With one for each use, g++ would instantiate templates again and again."""
        names = "abc"[:operand_count]
        text = f"[]({', '.join(f'auto {name}' for name in names)}) {{ return {formula.format(*names)}; }}"
        return self.operations.setdefault(text, f"kOperation{len(self.operations)}")

    def declare_registers(self, declaration):
        match = re.fullmatch(r"\.reg\s*\.(\w+)\s+(.*)", declaration, re.S)
        if not match or match[1] not in TYPE_BITS:
            raise UnsupportedPtx(f"unknown declaration `{declaration}`")
        for stem, count in re.findall(rf"({NAME})(?:<(\d+)>)?", match[2]):
            for name in [f"{stem}{number}" for number in range(int(count))] if count else [stem]:
                self.names[name] = Register(self.unique_name(name), match[1])

    def read(self, operand, ptx_type):
        if operand[0] == "!":
            return f"!{self.read(operand[1:], ptx_type)}"
        meaning = self.names.get(operand)
        if isinstance(meaning, Register):
            self.used_registers[meaning.name] = meaning.type
            return reinterpret(meaning.name, meaning.type, ptx_type)
        if meaning:
            return f"({cpp_type(ptx_type)}){meaning.address}"
        if operand in SPECIAL_REGISTERS:
            return reinterpret(SPECIAL_REGISTERS[operand], "u32", ptx_type)
        if is_float(ptx_type) and not operand.lower().startswith("0f" if ptx_type == "f32" else "0d"):
            raise UnsupportedPtx(f"`{operand}` is no constant of type {ptx_type}")
        return reinterpret(f"{literal_bits(operand) % 2**64:#x}ull", "u64", ptx_type)

    def sources(self, instruction, *types):
        """All the operands but the first. Those for which no type is given have the instruction's."""
        operands = instruction.operands[1:]
        types += (instruction.type,) * (len(operands) - len(types))
        return [self.read(operand, ptx_type) for operand, ptx_type in zip(operands, types, strict=True)]

    def write(self, operand, ptx_type, value):
        if operand == DISCARDED:
            return f"(void)({value});"
        register = self.names.get(operand)
        if not isinstance(register, Register):
            raise UnsupportedPtx(f"`{operand}` is no register")
        self.used_registers[register.name] = register.type
        return f"{register.name} = {reinterpret(f'({cpp_type(ptx_type)})({value})', ptx_type, register.type)};"

    def result(self, instruction, value, ptx_type=None):
        return self.write(instruction.operands[0], ptx_type or instruction.type, value)

    def pointer(self, operand, space):
        """The host address of `[base + offset]`."""
        match = ADDRESS.fullmatch(operand)
        if not match:
            raise UnsupportedPtx(f"unknown address `{operand}`")
        offset = literal_bits(match["offset"] or "0")
        meaning = self.names.get(match["base"])
        if isinstance(meaning, Symbol):
            return f"({meaning.pointer} + {offset})"
        if space == "shared":
            # The base may be below zero, with the offset making up for it.
            return f"(shared + (s32){self.read(match['base'], 'u32')} + {offset})"
        return f"({self.read(match['base'], 'u64')} - tag + {offset})"
