"""Expressions as machine code, through LLVM.

A `Listing` says what to store where. Its variables and its targets are `Place`s in the arrays of
doubles that the compiled function is handed.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from lrf_pymc.symbolic.expression import Node, ordered

#: LLVM's time grows faster than the length of a function, so a long one is cut into pieces.
_PIECE = 1500
#: Only a module of fewer lines than this is worth its optimiser's time.
_POLISHED = 20_000
_ARITHMETIC = {name: f"f{name} contract nsz" for name in ("add", "sub", "mul", "div")}
_CALLS = {name: name for name in ("sqrt", "exp", "log", "sin", "cos", "pow", "ceil", "rint")}
_CALLS["abs"] = "fabs"
#: Added to this, a whole number is the low bits of a double.
_WHOLE = 2.0**52


class Place(NamedTuple):
    array: int
    offset: int


#: A target may be read only by the expression that is stored in it.
Listing = Mapping[Place, Node]


class Numbers(NamedTuple):
    """An expression's value is so many doubles side by side, and places are `apart` doubles."""

    width: int = 1
    apart: int = 1

    @property
    def regrouped(self) -> bool:
        """Whether LLVM may regroup sums and products. A lone number waits on each operation,
        so that pays. The `elementary` forms of lanes rely on their own order of rounding."""
        return self.width == 1

    def of(self, kind: str) -> str:
        return kind if self.width == 1 else f"<{self.width} x {kind}>"

    @property
    def suffix(self) -> str:
        return "f64" if self.width == 1 else f"v{self.width}f64"

    def integer(self, value: int) -> str:
        return f"<{', '.join([f'i64 {value}'] * self.width)}>"

    def constant(self, value: float) -> str:
        bits = f"0x{int(np.float64(value).view(np.uint64)):016X}"
        return bits if self.width == 1 else f"<{', '.join([f'double {bits}'] * self.width)}>"


_SCALARS = Numbers()


class Machine(NamedTuple):
    addresses: list[int]  # Of each function.
    end: int  # Of the spare room that they use.
    engine: object  # It owns the code.


def build(
    listings: Sequence[Listing], arrays: int, spare: Place, numbers: Numbers = _SCALARS
) -> Machine:
    """Functions of so many `arrays`, which must not overlap. They may write from `spare` on."""
    arguments = ", ".join(f"ptr noalias %a{i}" for i in range(arrays))
    kind = numbers.of("double")
    lines = [
        f"declare {kind} @llvm.{name}.{numbers.suffix}({kind}{f', {kind}' * (name == 'pow')})"
        for name in _CALLS.values()
    ]
    end = spare.offset
    for number, listing in enumerate(listings):
        pieces, used = _pieces(listing, spare, numbers)
        end, names = max(end, used), [f"f{number}.{i}" for i in range(len(pieces))]
        if len(pieces) == 1:
            bodies = {f"f{number}": pieces[0]}
        else:
            calls = [f"call void @{name}({arguments})" for name in names]
            bodies = {**dict(zip(names, pieces, strict=True)), f"f{number}": calls}
        for name, body in bodies.items():
            lines += [f"define void @{name}({arguments}) nounwind {{", *body, "ret void", "}"]
    with global_compiler_lock:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        host = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        module = llvm.parse_assembly("\n".join(lines))
        processor = target.create_target_machine(*host, jit=True)
        if numbers.regrouped and len(lines) < _POLISHED:
            passes = llvm.create_pass_builder(processor, llvm.create_pipeline_tuning_options(2))
            passes.getModulePassManager().run(module, passes)
        engine = llvm.create_mcjit_compiler(module, processor)
        engine.finalize_object()
        addresses = [engine.get_function_address(f"f{i}") for i in range(len(listings))]
    return Machine(addresses, end, engine)


def _pieces(listing: Listing, spare: Place, numbers: Numbers) -> tuple[list[list[str]], int]:
    """The instructions of each piece, and where the spare room that they use ends."""
    nodes = [node for node in ordered(listing.values()) if node.args]
    piece = {node: index // _PIECE for index, node in enumerate(nodes)}
    crossing = dict.fromkeys(
        arg for node in nodes for arg in node.args if arg.args and piece[arg] != piece[node]
    )
    kept = {node: spare._replace(offset=spare.offset + i) for i, node in enumerate(crossing)}
    targets: dict[Node, list[Place]] = {node: [place] for node, place in kept.items()}
    for place, node in listing.items():
        targets.setdefault(node, []).append(place)
    every = [node for node in targets if not node.args], nodes
    runs = [every[1][first : first + _PIECE] for first in range(0, len(nodes), _PIECE)] or [[]]
    runs[0] = every[0] + runs[0]
    bodies = [list(_instructions(run, kept, targets, numbers)) for run in runs]
    return bodies, spare.offset + len(kept)


def _instructions(
    nodes: Sequence[Node],
    kept: Mapping[Node, Place],
    targets: Mapping[Node, list[Place]],
    numbers: Numbers,
) -> Iterator[str]:
    names: dict[Node, str] = {}
    kind = numbers.of("double")

    def pointer(name: str, place: Place) -> str:
        offset = place.offset * numbers.apart
        return f"{name} = getelementptr inbounds double, ptr %a{place.array}, i64 {offset}"

    for node in nodes:
        for source in node.args or [node]:
            if source.op == "const":
                names[source] = numbers.constant(source.value)
            elif source not in names:
                name = names[source] = f"%v{len(names)}"
                yield pointer(f"{name}.at", kept.get(source, source.value))
                yield f"{name} = load {kind}, ptr {name}.at"
        if node.args:
            name = names[node] = f"%v{len(names)}"
            yield from _operation(name, node.op, [names[arg] for arg in node.args], numbers)
        for place in targets.get(node, ()):
            yield pointer(at := f"%to{place.array}.{place.offset}", place)
            yield f"store {kind} {names[node]}, ptr {at}"


def _operation(name: str, op: str, operands: Sequence[str], numbers: Numbers) -> Iterator[str]:
    a, b, kind, bits = operands[0], operands[-1], numbers.of("double"), numbers.of("i64")
    if op in _ARITHMETIC:
        yield f"{name} = {_ARITHMETIC[op]}{' reassoc' * numbers.regrouped} {kind} {a}, {b}"
    elif op in _CALLS:
        listed = ", ".join(f"{kind} {operand}" for operand in operands)
        yield f"{name} = call {kind} @llvm.{_CALLS[op]}.{numbers.suffix}({listed})"
    elif op == "where":
        yield f"{name}.if = fcmp ogt {kind} {a}, {numbers.constant(0.0)}"
        yield f"{name} = select {numbers.of('i1')} {name}.if, {kind} {operands[1]}, {kind} {b}"
    elif op == "two_to":
        # For a whole power. At -1023 it is 0, and at 1024 infinite.
        yield f"{name}.biased = fadd {kind} {a}, {numbers.constant(_WHOLE + 1023)}"
        yield f"{name}.low = bitcast {kind} {name}.biased to {bits}"
        yield f"{name}.high = shl {bits} {name}.low, {numbers.integer(52)}"
        yield f"{name} = bitcast {bits} {name}.high to {kind}"
    elif op == "binary_exponent":
        # Of a positive number, the floor of its logarithm to base 2.
        yield f"{name}.high = bitcast {kind} {a} to {bits}"
        yield f"{name}.low = lshr {bits} {name}.high, {numbers.integer(52)}"
        yield f"{name}.set = or {bits} {name}.low, {numbers.integer((1023 + 52) << 52)}"
        yield f"{name}.biased = bitcast {bits} {name}.set to {kind}"
        yield f"{name} = fsub {kind} {name}.biased, {numbers.constant(_WHOLE + 1023)}"
    else:
        # As in `lanes`, a first operand that is NaN is passed on, so that no failure is hidden.
        truth = "ogt", numbers.constant(1.0), numbers.constant(0.0)
        test, yes, no = {"max": ("olt", b, a), "min": ("ogt", b, a), "greater": truth}[op]
        yield f"{name}.if = fcmp {test} {kind} {a}, {b}"
        yield f"{name} = select {numbers.of('i1')} {name}.if, {kind} {yes}, {kind} {no}"
