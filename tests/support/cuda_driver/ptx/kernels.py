"""Writes the C++ file for one kernel: its functions, and the description that native/kernel.hpp asks for."""

import math
import re

from . import arithmetic, flow, memory
from .operands import Scope, Symbol, cpp_type, host_symbol, identifier
from .parsing import UnsupportedPtx, parse_instruction, parse_variable, split_operands, statements

TRANSLATORS = arithmetic.TRANSLATORS | memory.TRANSLATORS | flow.TRANSLATORS
MOST_THREADS = 1024
PROLOGUE = """\
const Block& block = *thread.block;
const u64 tag = block.address_tag;
u8* const shared = block.shared;
u64 instructions = 0;
u64 float64_instructions = 0;
u64 misalignment = 0;
bool carry;"""
EPILOGUE = """\
finish:
thread.instructions += instructions;
thread.float64_instructions += float64_instructions;
thread.misalignment |= misalignment;"""


def translate_kernel(module, name):
    """`module` holds just what the kernel needs."""
    kernel = module.functions[name]
    symbols = SharedLayout(module)
    variables = [variable.name for variable in module.variables.values() if variable.space != "shared"]
    for index, variable in enumerate(variables):
        symbols.by_name[variable] = Symbol(f"block.variables[{index}]", f"(u8*)(block.variables[{index}] - tag)")
    operations = {}
    writers = [FunctionWriter(function, module, symbols, operations) for function in module.functions.values()]
    definitions = [writer.definition() for writer in writers]
    bound = re.search(r"\.(?:maxntid|reqntid)\s+([\d, ]+)", kernel.directives)
    description = {
        "run": identifier(name),
        "threads_meet": int(any(writer.threads_meet for writer in writers)),
        "most_threads": math.prod(map(int, bound[1].split(","))) if bound else MOST_THREADS,
        "static_shared_bytes": "kStaticSharedBytes",
        "parameter_count": len(kernel.parameters),
        "parameter_bytes": "kParameterBytes",
        "variable_count": len(variables),
        "variable_names": "kVariableNames",
    }
    sizes = "".join(f"{parameter.size}, " for parameter in kernel.parameters)
    names = "".join(f'"{variable}", ' for variable in variables)
    fields = ", ".join(f".{field} = {value}" for field, value in description.items())
    return "\n".join(
        [
            '#include "instructions.hpp"',
            f"constexpr u32 kStaticSharedBytes = {symbols.static_bytes()};",
            f"constexpr u32 kParameterBytes[] = {{{sizes}0}};",
            f"constexpr const char* kVariableNames[] = {{{names}nullptr}};",
            *(f"constexpr auto {operation} = {text};" for text, operation in operations.items()),
            *(f"{writer.signature()};" for writer in writers),
            *definitions,
            f'extern "C" const Kernel kernel = {{{fields}}};\n',
        ]
    )


class SharedLayout:
    """Gives each shared variable its offset. Dynamic shared memory follows the last of them."""

    DYNAMIC_ALIGNMENT = 16

    def __init__(self, module):
        self._end = 0
        shared = [variable for variable in module.variables.values() if variable.space == "shared"]
        self.by_name = {variable.name: self.place(variable) for variable in shared}

    def place(self, variable):
        offset = "kStaticSharedBytes"
        if variable.size:
            offset = _round_up(self._end, variable.alignment)
            self._end = offset + variable.size
        return Symbol(str(offset), f"(shared + {offset})")

    def static_bytes(self):
        return _round_up(self._end, self.DYNAMIC_ALIGNMENT)


def _round_up(value, step):
    return -(-value // step) * step


class FunctionWriter:
    def __init__(self, function, module, symbols, operations):
        self.function = function
        self.symbols = symbols
        self.scope = Scope(symbols.by_name, module.functions, operations)
        self.threads_meet = False
        self._declarations = []
        self._lines = []
        self._last_label = None
        self._uncounted = []  # the instructions of the basic block so far

    def signature(self):
        passed = [] if self.function.is_kernel else self.function.results + self.function.parameters
        parameters = "".join(f", u8* {identifier(variable.name)}" for variable in passed)
        return f"OUT_OF_LINE void {identifier(self.function.name)}(Thread& thread{parameters})"

    def definition(self):
        for index, variable in enumerate(self.function.results + self.function.parameters):
            self.scope.names[variable.name] = host_symbol(identifier(variable.name))
            if self.function.is_kernel:
                self._declarations.append(f"u8* const {identifier(variable.name)} = block.parameters[{index}];")
        for kind, text in statements(self.function.body):
            if kind == "label":
                self._label(text)
            elif text == "{":
                self.scope.enter()
            elif text == "}":
                self.scope.leave()
            elif text.startswith("."):
                self._directive(text)
            else:
                self._instruction(parse_instruction(text))
        self._count()
        registers = [f"{cpp_type(ptx_type)} {name};" for name, ptx_type in self.scope.used_registers.items()]
        parts = [self.signature(), "{", PROLOGUE, *self._declarations, *registers, *self._lines, EPILOGUE, "}"]
        return "\n".join(parts)

    def _label(self, name):
        self._count()
        self._last_label = name
        self._lines.append(f"{identifier(name)}:;")

    def _directive(self, text):
        if text.startswith(".reg"):
            self.scope.declare_registers(text)
        elif text.startswith(".branchtargets"):
            self.scope.branch_tables[self._last_label] = split_operands(text.removeprefix(".branchtargets"))
        elif not text.startswith(".pragma"):  # hints on how to unroll
            self._variable(parse_variable(text))

    def _variable(self, variable):
        if variable.space == "shared":
            self.scope.names[variable.name] = self.symbols.place(variable)
        elif variable.space in ("local", "param"):
            name = self.scope.unique_name(variable.name)
            self._declarations.append(f"alignas({variable.alignment}) u8 {name}[{variable.size}];")
            self.scope.names[variable.name] = host_symbol(name)
        else:
            raise UnsupportedPtx(f"{variable.name} is declared inside a function")

    def _instruction(self, instruction):
        self.threads_meet |= instruction.name in flow.MEETINGS
        self._uncounted.append(instruction)
        if instruction.name in flow.JUMPS:
            self._count()
        try:
            code = self._translate(instruction)
        except (UnsupportedPtx, LookupError, ValueError) as error:
            raise UnsupportedPtx(f"cannot translate `{instruction.text}`: {error}") from error
        if instruction.guard:
            code = f"if ({self.scope.read(instruction.guard, 'pred')}) {{ {code} }}"
        self._lines.append(code)

    def _translate(self, instruction):
        if instruction.name not in TRANSLATORS:
            raise UnsupportedPtx("unknown instruction")
        if instruction.name == "exit" and not self.function.is_kernel:
            raise UnsupportedPtx("only a kernel itself can end its thread")
        code = TRANSLATORS[instruction.name](instruction, self.scope)
        if instruction.modifiers:
            raise UnsupportedPtx(f"unknown modifier {instruction.modifiers[0]}")
        return code

    def _count(self):
        """Ends a basic block, with one addition for all its instructions."""
        if self._uncounted:
            self._lines.append(f"instructions += {len(self._uncounted)};")
        if float64 := sum(map(_computes_in_float64, self._uncounted)):
            self._lines.append(f"float64_instructions += {float64};")
        self._uncounted = []


def _computes_in_float64(instruction):
    return "f64" in instruction.types and instruction.name not in ("ld", "ldu", "st", "mov", "selp")
