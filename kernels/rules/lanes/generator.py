"""The code that applies a batch of events, written as LLVM's IR for one `Program`."""

from collections.abc import Iterable

from llvmlite import ir

from transect.kernels.compiled.machine_code import compiled, register_bytes
from transect.kernels.lanes.words import WIDTHS
from transect.kernels.rules.lanes.code import lookup
from transect.kernels.rules.lanes.code.lone_lane import LoneLane
from transect.kernels.rules.lanes.code.many_lanes import ManyLanes
from transect.kernels.rules.lanes.scheme import Program


def address_of(program: Program, width: int, widest: int) -> int:
    """Of the code for a width, or 0 for a look-up. All are compiled at once, so grids may grow."""
    widths = tuple(each for each in WIDTHS if each <= widest)
    return compiled(generate, program, widths, register_bytes())(f"apply{width}")


def generate(program: Program, widths: Iterable[int], register: int) -> str:
    """For a processor whose vector registers hold so many bytes."""
    module = ir.Module()
    for width in widths:
        ManyLanes(program, width, min(width, register)).write(module, f"apply{width}")
    if lookup.radices(program):
        LoneLane(program).write(module, "apply0")
    return str(module)
