"""Instructions that move data between registers and memory. Each function returns the C++ for one instruction."""

from .arithmetic import INTEGER_FORMULAS, choose, in_float_mode
from .operands import cpp_type, resized
from .parsing import TYPE_BITS, split_operands

SPACES = ("global", "shared", "local", "const", "param")
# One thread runs at a time, so that caching and ordering change nothing.
CACHE_HINTS = ("nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt")
ORDERINGS = ("volatile", "weak", "relaxed", "acquire", "release", "acq_rel", "sc", "cta", "gpu", "gl", "sys")
ATOMIC_FORMULAS = {name: INTEGER_FORMULAS[name] for name in ("add", "min", "max", "and", "or", "xor")} | {
    "exch": "{1}",
    "cas": "{0} == {1} ? {2} : {0}",
    "inc": "{0} >= {1} ? 0 : {0} + 1",
    "dec": "{0} == 0 || {0} > {1} ? {1} : {0} - 1",
}


def _elements(operand):
    return split_operands(operand[1:-1]) if operand[0] == "{" else [operand]


def _access(instruction, scope, address, count, statements):
    """Wraps statements that use `at`, a pointer to `count` values."""
    instruction.ignore(*CACHE_HINTS, *ORDERINGS, f"v{count}")
    space = instruction.take(*SPACES)
    value_type = cpp_type(instruction.type)
    size = count * TYPE_BITS[instruction.type] // 8
    # The compiler has aligned what lies in parameters and local memory.
    check = f"misalignment |= (u64)at & {size - 1};" if size > 1 and space not in ("param", "local") else ""
    return f"{{ {value_type}* at = ({value_type}*){scope.pointer(address, space)}; {check} {' '.join(statements)} }}"


def load(instruction, scope):
    targets, address = instruction.operands
    loads = [scope.write(target, instruction.type, f"at[{index}]") for index, target in enumerate(_elements(targets))]
    return _access(instruction, scope, address, len(loads), loads)


def store(instruction, scope):
    address, values = instruction.operands
    stores = [f"at[{index}] = {scope.read(value, instruction.type)};" for index, value in enumerate(_elements(values))]
    return _access(instruction, scope, address, len(stores), stores)


def atomic(instruction, scope):
    """`atom` returns the old value, and `red` does not."""
    target, address, *operands = instruction.operands if instruction.name == "atom" else ["_", *instruction.operands]
    formula = choose(instruction, ATOMIC_FORMULAS)
    values = ["old", *(scope.read(operand, instruction.type) for operand in operands)]
    keeps_denormals = instruction.type == "f64"
    new = in_float_mode(instruction, scope, formula, values, "f64") if keeps_denormals else formula.format(*values)
    statements = ["const auto old = *at;", f"*at = {new};", scope.write(target, instruction.type, "old")]
    return _access(instruction, scope, address, 1, statements)


def move(instruction, scope):
    """It also packs several registers into one, or unpacks one."""
    targets, sources = map(_elements, instruction.operands)
    if len(targets) == len(sources) == 1:
        return scope.write(targets[0], instruction.type, scope.read(sources[0], instruction.type))
    part = resized(instruction.type, 1 / max(len(targets), len(sources)))
    width = TYPE_BITS[part]
    if len(targets) == 1:
        parts = [f"(u64){scope.read(source, part)} << {index * width}" for index, source in enumerate(sources)]
        return scope.write(targets[0], instruction.type, " | ".join(parts))
    whole = scope.read(sources[0], instruction.type)
    return " ".join(scope.write(target, part, f"{whole} >> {index * width}") for index, target in enumerate(targets))


def convert_address(instruction, scope):
    (address,) = scope.sources(instruction)
    sign = "-" if instruction.take("to") else "+"
    if instruction.take(*SPACES) == "shared":
        address = f"{address} {sign} ((u64)shared + tag)"
    return scope.result(instruction, address)


def fence(instruction, scope):
    instruction.ignore(*ORDERINGS)
    return ";"


TRANSLATORS = {
    "ld": load,
    "ldu": load,
    "st": store,
    "atom": atomic,
    "red": atomic,
    "mov": move,
    "cvta": convert_address,
    "membar": fence,
    "fence": fence,
}
