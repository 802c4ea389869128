"""Counts from the text of a program that XLA has compiled and scheduled for a GPU."""

import math
import re
from collections import Counter

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.-]+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(?:, (.*))?$")
_NO_KERNEL = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "add-dependency",
}
_UPDATES = {
    "scatter": 2,
    "dynamic-update-slice": 1,
}  # the operand that is written into the first, in place


def _bytes(shape: str) -> int:
    parts = re.findall(r"([a-z]+)(\d*)\[([\d,]*)\]", shape)
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(int(n) for n in dims.split(",") if n)
        for _, bits, dims in parts
    )


def _computations(text: str) -> dict[str, list[tuple[str, ...]]]:
    found: dict[str, list[tuple[str, ...]]] = {}
    for line in re.sub(r"/\*.*?\*/", "", text).splitlines():
        if header := re.match(r"(ENTRY )?%?([\w.-]+) \(.*\{$", line):
            current = found["ENTRY" if header[1] else header[2]] = []
        elif instruction := _INSTRUCTION.match(line):
            current.append(instruction.groups(""))
    return found


def counts(text: str, passes: float, show: bool = False) -> Counter:
    """Launches, waits for the host, and bytes written: all, and as float64. A loop of unknown
    length makes `passes`.
    """
    computations = _computations(text)

    def called(attributes: str, key: str) -> str:
        return re.search(rf"{key}=%?([\w.-]+)", attributes)[1]

    def written(
        among: list[tuple[str, ...]], shape: str, kind: str, operands: str, attributes: str
    ) -> str:
        if (
            kind == "fusion"
            and (inside := computations[called(attributes, "calls")])[-1][2] in _UPDATES
        ):
            return written(inside, *inside[-1][1:])
        if kind in _UPDATES:
            update = re.findall(r"%([\w.-]+)", operands)[_UPDATES[kind]]
            return next(each[1] for each in among if each[0] == update)
        return (
            re.sub(r"s8\[\d+\]", "", shape) if kind == "custom-call" else shape
        )  # less a library's scratch space

    def of(name: str, times: float) -> Counter:
        found = Counter()
        for _, shape, kind, operands, attributes in computations[name]:
            if kind == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', attributes)
                trips = int(known[1]) if known else passes
                found += of(called(attributes, "body"), times * trips)
                if not known:
                    found += of(called(attributes, "condition"), times * (trips + 1)) + Counter(
                        waits=times * (trips + 1)
                    )
            elif kind == "call":
                found += of(called(attributes, "to_apply"), times)
            elif kind == "conditional":
                raise NotImplementedError("A branch would need its own count.")
            elif (
                kind not in _NO_KERNEL
                and not kind.endswith("-done")
                and "AllocateBuffer" not in attributes
            ):
                result = written(computations[name], shape, kind, operands, attributes)
                double = _bytes(" ".join(re.findall(r"f64\[[\d,]*\]", result)))
                found += Counter(
                    launches=times, bytes=times * _bytes(result), float64=times * double
                )
                if show and _bytes(result) > 2**24:
                    print(
                        f"{times * _bytes(result) / 2**20:8.0f} MiB  {kind} {_[:40]} {result[:110]}"
                    )
        return found

    return of("ENTRY", 1)
