"""Instructions that branch, call, or wait for other threads. Each function returns the C++ for one instruction."""

from .arithmetic import choose
from .operands import identifier
from .parsing import UnsupportedPtx, split_operands

BARRIER_RESULTS = {"popc": "{0}.in_favour", "and": "{0}.against == 0", "or": "{0}.in_favour != 0"}
REDUCTIONS = {"add": "kSum", "and": "kAnd", "or": "kOr", "xor": "kXor", "min": "kMin", "max": "kMax"}
SIGNED_REDUCTIONS = REDUCTIONS | {"min": "kSignedMin", "max": "kSignedMax"}


def branch(instruction, scope):
    instruction.ignore("uni")
    return f"goto {identifier(instruction.operands[0])};"


def branch_by_index(instruction, scope):
    instruction.ignore("idx", "uni")
    index, table = instruction.operands
    cases = " ".join(f"case {case}: goto {identifier(label)};" for case, label in enumerate(scope.branch_tables[table]))
    return f"switch ({scope.read(index, 'u32')}) {{ {cases} default: block.trap(); }}"


def leave(instruction, scope):
    instruction.ignore("uni")
    return "goto finish;"


def trap(instruction, scope):
    return "block.trap();"


def call(instruction, scope):
    """`call (results), function, (arguments)`. Results and arguments lie in memory, and are passed as pointers."""
    instruction.ignore("uni")
    name = next(operand for operand in instruction.operands if operand[0] != "(")
    if name == "__assertfail":
        return trap(instruction, scope)
    if name not in scope.functions:
        raise UnsupportedPtx(f"the module does not define {name}")
    passed = [item for operand in instruction.operands if operand[0] == "(" for item in split_operands(operand[1:-1])]
    return f"{identifier(name)}({', '.join(['thread', *(scope.names[item].pointer for item in passed)])});"


def barrier(instruction, scope):
    instruction.ignore("cta", "sync")
    if instruction.take("warp"):
        return f"meet_warp(thread, WarpRule::kOr, 0, {scope.read(instruction.operands[0], 'u32')});"
    # All threads must reach the same `bar`, as they must the same __syncthreads(). Its line of C++ identifies it.
    site = "__LINE__" if instruction.take("aligned") or instruction.name == "bar" else "kAnySite"
    reduces = instruction.take("red")
    if len(instruction.operands) != (3 if reduces else 1):
        raise UnsupportedPtx("it is a barrier for part of a block")
    if not reduces:
        return f"block.wait_for_block(thread, {site}, false);"
    votes = f"block.wait_for_block(thread, {site}, {scope.read(instruction.operands[2], 'pred')})"
    return scope.result(instruction, choose(instruction, BARRIER_RESULTS).format(votes))


def shuffle(instruction, scope):
    instruction.ignore("sync")
    mode = instruction.take("up", "down", "bfly", "idx")
    target, _, flag = instruction.operands[0].partition("|")
    received = f"const Shuffled received = shuffle<Shuffle::{mode}>(thread, {', '.join(scope.sources(instruction))});"
    in_range = scope.write(flag, "pred", "received.in_range") if flag else ""
    return f"{{ {received} {scope.write(target, 'b32', 'received.value')} {in_range} }}"


def vote(instruction, scope):
    instruction.ignore("sync")
    opinion, lanes = scope.sources(instruction, "pred", "u32")
    ayes = f"meet_warp(thread, WarpRule::kBallot, {opinion}, {lanes})"
    noes = f"meet_warp(thread, WarpRule::kBallot, !{opinion}, {lanes})"
    results = {"ballot": ayes, "any": ayes, "all": f"!{noes}", "uni": f"!{ayes} || !{noes}"}
    return scope.result(instruction, choose(instruction, results))


def reduce_warp(instruction, scope):
    instruction.ignore("sync")
    if instruction.type not in ("b32", "u32", "s32"):
        raise UnsupportedPtx("only integers of 32 bits are known")
    reductions = SIGNED_REDUCTIONS if instruction.type == "s32" else REDUCTIONS
    rule = choose(instruction, {"any": "kMatch"} if instruction.name == "match" else reductions)
    return scope.result(instruction, f"meet_warp(thread, WarpRule::{rule}, {', '.join(scope.sources(instruction))})")


def active_mask(instruction, scope):
    """A GPU may run each lane on its own, and the stand-in always does."""
    return scope.result(instruction, "1u << thread.lane")


MEETINGS = {
    "bar": barrier,
    "barrier": barrier,
    "shfl": shuffle,
    "vote": vote,
    "redux": reduce_warp,
    "match": reduce_warp,
}
JUMPS = {"bra": branch, "brx": branch_by_index, "ret": leave, "exit": leave, "trap": trap}
TRANSLATORS = MEETINGS | JUMPS | {"call": call, "activemask": active_mask}
