"""Fit every form-factor entry of the installed eoshep for the built-in channels, and count the
outcomes.
"""

import warnings
from collections import Counter

import jax

import bffjax as bff
from bffjax._expansion.constants import CHANNELS

warnings.simplefilter("ignore", bff.FitWarning)
outcomes: dict[str, str] = {}
for channel in CHANNELS:
    for name, refusal in bff.eos_entries(channel).items():
        if "nu" in name.partition("::")[0]:
            continue
        if refusal is None:
            fit = bff.sample(
                jax.random.key(0),
                bff.BGL(bff.channel(channel, tensor=True), 5),
                bff.load(f"eos:{name}"),
                2000,
            )
            print(f"{channel:22} {name}: acceptance {fit.acceptance:.2f}")
        else:
            print(f"{channel:22} REFUSED {refusal}")
        if outcomes.get(name) != "fitted":
            outcomes[name] = "refused" if refusal else "fitted"
print(f"{len(outcomes)} entries:", dict(Counter(outcomes.values())))
