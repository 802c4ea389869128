"""Whether the number in a key such as `g(1.03)` is q2 or w."""

from collections.abc import Sequence

from ..._expansion.names import TENSOR, VECTOR, split_name
from ..remarks import Remarks
from .headings import Key


def variable_of(keys: Sequence[Key], stated: str | None, remarks: Remarks) -> str:
    said = {key.variable for key in keys} - {None} | ({stated} if stated else set())
    if not said <= {"q2", "w"} or len(said) > 1:
        raise remarks.refusal("all keys must be in q2, or all in w (FILE#q2 or FILE#w says which).")
    if said:
        return str(said.pop())
    example = f"{keys[0].name}({keys[0].at:g})"
    like_recoil = all(1 <= key.at <= 2 for key in keys)
    if like_recoil and not all(split_name(key.name)[1] in VECTOR + TENSOR[1:] for key in keys):
        raise remarks.refusal(f"the number in {example} may be q2 or w. Say which: FILE#w, or keys like 'f+(w=1.1)'.")
    variable = "w" if like_recoil else "q2"
    remarks.notes.append(f"the number in a key such as {example} is read as {variable}.")
    return variable
