"""Instructions that compute a register from others. Each function returns the C++ for one instruction."""

from .operands import cpp_type, is_float, resized
from .parsing import TYPE_BITS, UnsupportedPtx, literal_bits

# In these formulas, {f} is the suffix of the C library's functions for the type.
FLOAT_FORMULAS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "mad": "__builtin_fma{f}({0}, {1}, {2})",
    "neg": "-{0}",
    "abs": "__builtin_fabs{f}({0})",
    "min": "float_min({0}, {1})",
    "max": "float_max({0}, {1})",
    "copysign": "__builtin_copysign{f}({1}, {0})",
    "rcp": "1 / {0}",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rsqrt": "1 / __builtin_sqrt{f}({0})",
    "ex2": "__builtin_exp2{f}({0})",
    "lg2": "__builtin_log2{f}({0})",
    "sin": "__builtin_sin{f}({0})",
    "cos": "__builtin_cos{f}({0})",
    "tanh": "__builtin_tanh{f}({0})",
}
INTEGER_FORMULAS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "div": "quotient({0}, {1})",
    "rem": "remainder_of({0}, {1})",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "sad": "({0} < {1} ? {1} - {0} : {0} - {1}) + {2}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "cnot": "!{0}",
    "brev": "reverse_bits({0})",
    "prmt": "permute_bytes({0}, {1}, {2})",
}
ORDERED_COMPARISONS = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
INTEGER_COMPARISONS = {
    name: f"{{0}} {operator} {{1}}"
    for name, operator in (ORDERED_COMPARISONS | {"ne": "!=", "lo": "<", "ls": "<=", "hi": ">", "hs": ">="}).items()
}
FLOAT_COMPARISONS = {name: INTEGER_COMPARISONS[name] for name in ORDERED_COMPARISONS} | {
    "ne": "__builtin_islessgreater({0}, {1})",
    "equ": "!__builtin_islessgreater({0}, {1})",
    "neu": "{0} != {1}",
    "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})",
    "gtu": "!({0} <= {1})",
    "geu": "!({0} < {1})",
    "num": "!__builtin_isunordered({0}, {1})",
    "nan": "__builtin_isunordered({0}, {1})",
}
FLOAT_TESTS = {
    "finite": "__builtin_isfinite({0})",
    "infinite": "__builtin_isinf({0})",
    "number": "!__builtin_isnan({0})",
    "notanumber": "__builtin_isnan({0})",
}
SIGN_CHANGES = ("neg", "abs", "copysign")  # the processor does these on the bits, and flushes nothing
DIRECTED_ROUNDINGS = {"rm": "kRoundDown", "rp": "kRoundUp", "rz": "kRoundTowardsZero"}
WHOLE_ROUNDINGS = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}


def choose(instruction, table):
    """The table's entry for the one of its keys that the instruction must have as a modifier."""
    key = instruction.take(*table)
    if key is None:
        raise UnsupportedPtx(f"it has none of {', '.join(table)}")
    return table[key]


def calculate(instruction, scope):
    if is_float(instruction.type):
        return _calculate_float(instruction, scope)
    if instruction.name in ("mul", "mad"):
        return multiply(instruction, scope)
    if "cc" in instruction.modifiers:
        return add_with_carry(instruction, scope)
    formula = "!{0}" if (instruction.name, instruction.type) == ("not", "pred") else INTEGER_FORMULAS[instruction.name]
    return scope.result(instruction, formula.format(*scope.sources(instruction)))


def _calculate_float(instruction, scope):
    instruction.ignore("approx", "full")
    formula = FLOAT_FORMULAS[instruction.name].replace("{f}", _library_suffix(instruction.type))
    return _float_result(instruction, scope, formula, scope.sources(instruction), instruction.type)


def _library_suffix(ptx_type):
    return "" if ptx_type == "f64" else "f"


def _float_result(instruction, scope, formula, operands, ptx_type):
    value = in_float_mode(instruction, scope, formula, operands, ptx_type)
    return scope.result(instruction, f"clamp_to_unit({value})" if instruction.take("sat") else value, ptx_type)


def in_float_mode(instruction, scope, formula, operands, result_type):
    """The formula's value, rounded and flushed as the instruction says. See native/float_modes.hpp."""
    flushes = "ftz" in instruction.modifiers
    instruction.ignore("rn", "ftz")
    rounding = instruction.take(*DIRECTED_ROUNDINGS)
    if not rounding and (flushes or instruction.name in SIGN_CHANGES):
        return formula.format(*operands)
    arguments = ", ".join([scope.operation(formula, len(operands)), *operands])
    if not rounding:
        return f"keeping_denormals<{cpp_type(result_type)}>({arguments})"
    mode = DIRECTED_ROUNDINGS[rounding] + (" | kFlushDenormals" if flushes else "")
    return f"in_mode<{cpp_type(result_type)}>({mode}, {arguments})"


def multiply(instruction, scope):
    narrow = instruction.type
    wide = resized(narrow, 2)
    result_type = wide if "wide" in instruction.modifiers else narrow
    first, second, *addend = (
        scope.read(operand, ptx_type)
        for operand, ptx_type in zip(instruction.operands[1:], (narrow, narrow, result_type), strict=False)
    )
    whole = f"({wide}){first} * {second}"
    product = choose(instruction, {"lo": f"{first} * {second}", "hi": f"{whole} >> {TYPE_BITS[narrow]}", "wide": whole})
    if "cc" in instruction.modifiers or instruction.name == "madc":
        return _sum_with_carry(instruction, scope, f"({product})", "+", *addend)
    return scope.result(instruction, " + ".join([f"({product})", *addend]), result_type)


def add_with_carry(instruction, scope):
    first, second = scope.sources(instruction)
    return _sum_with_carry(instruction, scope, first, "-" if instruction.name.startswith("sub") else "+", second)


def _sum_with_carry(instruction, scope, first, sign, second):
    bits = TYPE_BITS[instruction.type]
    carried = "carry" if instruction.name in ("addc", "subc", "madc") else "0"
    total = f"const u128 total = (u128)(u{bits}){first} {sign} (u{bits}){second} {sign} {carried};"
    carry = f"carry = total >> {bits} & 1;" if instruction.take("cc") else ""
    return f"{{ {total} {carry} {scope.result(instruction, 'total')} }}"


def multiply_24_bits(instruction, scope):
    first, second, *addend = scope.sources(instruction)
    product = f"({resized(instruction.type, 2)})({first} << 8 >> 8) * ({second} << 8 >> 8)"
    part = choose(instruction, {"lo": f"({product})", "hi": f"({product} >> 16)"})
    return scope.result(instruction, " + ".join([part, *addend]))


def shift(instruction, scope):
    value, count = scope.sources(instruction, instruction.type, "u32")
    operator, function = ("<<", "shift_left") if instruction.name == "shl" else (">>", "shift_right")
    written = instruction.operands[2]
    if written.isdigit() and int(written) < TYPE_BITS[instruction.type]:
        return scope.result(instruction, f"{value} {operator} {written}")
    return scope.result(instruction, f"{function}({value}, {count})")


def funnel_shift(instruction, scope):
    low, high, count = scope.sources(instruction)
    count = choose(instruction, {"wrap": f"({count} & 31)", "clamp": f"({count} < 32 ? {count} : 32)"})
    both = f"((u64){high} << 32 | {low})"
    return scope.result(instruction, choose(instruction, {"l": f"{both} << {count} >> 32", "r": f"{both} >> {count}"}))


def count_bits(instruction, scope):
    (value,) = scope.sources(instruction)
    if instruction.name == "bfind":
        count = f"find_highest_bit({value}, {int(bool(instruction.take('shiftamt')))})"
    else:
        count = f"__builtin_popcountll({value})" if instruction.name == "popc" else f"leading_zeros({value})"
    return scope.result(instruction, count, "u32")


def bit_field(instruction, scope):
    function, values = ("extract_field", 1) if instruction.name == "bfe" else ("insert_field", 2)
    operands = scope.sources(instruction, *[instruction.type] * values, "u32", "u32")
    return scope.result(instruction, f"{function}({', '.join(operands)})")


def truth_table(instruction, scope):
    """lop3: bit n of the last operand is the result for the inputs that spell n in binary."""
    *inputs, _ = scope.sources(instruction)
    table = literal_bits(instruction.operands[-1])
    terms = [
        " & ".join(value if row & weight else f"~{value}" for value, weight in zip(inputs, (4, 2, 1), strict=True))
        for row in range(8)
        if table >> row & 1
    ]
    return scope.result(instruction, " | ".join(f"({term})" for term in terms) or "0")


def _comparison(instruction, scope):
    """The outcome, and a formula that joins an outcome with the instruction's further predicate, if it has one."""
    operands = [scope.read(operand, instruction.type) for operand in instruction.operands[1:3]]
    if is_float(instruction.type):
        outcome = in_float_mode(instruction, scope, choose(instruction, FLOAT_COMPARISONS), operands, "pred")
    else:
        outcome = choose(instruction, INTEGER_COMPARISONS).format(*operands)
    if logic := instruction.take("and", "or", "xor"):
        return outcome, INTEGER_FORMULAS[logic].format("({0})", scope.read(instruction.operands[3], "pred"))
    return outcome, "{0}"


def set_predicate(instruction, scope):
    outcome, joined = _comparison(instruction, scope)
    target, _, opposite = instruction.operands[0].partition("|")
    if not opposite:
        return scope.write(target, "pred", joined.format(outcome))
    first = scope.write(target, "pred", joined.format("outcome"))
    second = scope.write(opposite, "pred", joined.format("!outcome"))
    return f"{{ const bool outcome = {outcome}; {first} {second} }}"


def set_value(instruction, scope):
    outcome, joined = _comparison(instruction, scope)
    target = instruction.types[0]
    return scope.result(instruction, f"({joined.format(outcome)}) ? {1 if is_float(target) else -1} : 0", target)


def classify(instruction, scope):
    return scope.result(instruction, choose(instruction, FLOAT_TESTS).format(*scope.sources(instruction)), "pred")


def select(instruction, scope):
    if_true, if_false, condition = scope.sources(instruction, instruction.type, instruction.type, "pred")
    return scope.result(instruction, f"{condition} ? {if_true} : {if_false}")


def convert(instruction, scope):
    target, source = instruction.types
    (value,) = scope.sources(instruction)
    formula = "{0}"
    if rounding := instruction.take(*WHOLE_ROUNDINGS):
        formula = f"__builtin_{WHOLE_ROUNDINGS[rounding]}{_library_suffix(source)}({{0}})"
    if is_float(target) and not is_float(source):
        instruction.modifiers.append("ftz")  # no whole number is a denormal, so the quickest way will do
    if is_float(target):
        return _float_result(instruction, scope, f"({cpp_type(target)}){formula}", [value], target)
    if is_float(source):
        instruction.ignore("sat")
        value = f"float_to_integer<{target}>({in_float_mode(instruction, scope, formula, [value], source)})"
    elif instruction.take("sat"):
        value = f"clamp_integer<{target}>({value})"
    return scope.result(instruction, value, target)


TRANSLATORS = dict.fromkeys(FLOAT_FORMULAS | INTEGER_FORMULAS, calculate) | {
    "addc": add_with_carry,
    "subc": add_with_carry,
    "madc": multiply,
    "mul24": multiply_24_bits,
    "mad24": multiply_24_bits,
    "shl": shift,
    "shr": shift,
    "shf": funnel_shift,
    "popc": count_bits,
    "clz": count_bits,
    "bfind": count_bits,
    "bfe": bit_field,
    "bfi": bit_field,
    "lop3": truth_table,
    "setp": set_predicate,
    "set": set_value,
    "testp": classify,
    "selp": select,
    "cvt": convert,
}
