"""Seeded mutations of the sample files. Each reads or is refused, and none gives a traceback."""

import os
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import bffjax as bff

ROUNDS = int(os.environ.get("BFFJAX_FUZZ_ROUNDS", 25))
SUFFIXES = (".csv", ".txt", ".tex", ".yaml", ".yml", ".json", ".dat", ".npy", ".npz", ".h5")
FILES = sorted(p.name for p in (Path(__file__).parent / "cases").iterdir() if p.suffix in SUFFIXES)
COMPANIES = [
    ["38_values.txt", "38_order_in_title.txt"],
    ["38_values.txt", "40_rows.txt"],
    ["41_bins.csv", "41_covariance.txt#unit=1"],
    ["bare_values.txt", "inverse.txt"],
    ["bare_values.txt", "scaled.txt"],
    ["results.dat#series=DKMR2017", "covariance.dat"],
]
TOKENS = [
    *(
        "",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "1e999",
        "nan",
        "inf",
        "-",
        "--",
        "null",
        "true",
        "[]",
        "{}",
    ),
    *("[[1], 2]", "{a: 1}", "2020-01-01", "0-12", "[0,1]", "f+(18)", "f0", "B->D", "mu", "q2", "w"),
    *(
        "value",
        "error",
        "corr_1",
        "BR",
        "Total",
        "1(2)",
        "5%",
        '"',
        "#",
        "&",
        "\\\\",
        "\t",
        "\n",
        "é",
    ),
    *(
        "\\multicolumn{2}{c}{e}",
        "\\multirow{3}{*}{f+}",
        "1.0(1)_{stat}",
        "sample",
        "unit",
        "9" * 400,
    ),
]


def mutated_text(text, rng):
    lines, words = text.split("\n"), list(re.finditer(r"[^\s,;:&\[\]{}\"]+", text))
    place, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    kind = rng.randrange(8) if words else 0
    if kind == 0:
        lines.insert(place, lines[other])
    elif kind == 1:
        del lines[place]
    elif kind == 2:
        key, colon, _ = lines[place].partition(":")
        lines[place] = f"{key}{colon} {rng.choice(TOKENS)}"
    elif kind == 3:
        cut = rng.randrange(len(text))
        return text[:cut] + rng.choice(["", text[cut + 1 :]])
    else:
        word, token = rng.choice(words), rng.choice([*TOKENS, *[rng.choice(words)[0]] * 10])
        return text[: word.start()] + token + text[word.end() :]
    return "\n".join(lines)


def mutated(content, suffix, rng):
    if suffix in (".npy", ".npz", ".h5"):
        place = rng.randrange(len(content))
        return content[:place] + bytes([rng.randrange(256)]) + content[place + 1 :]
    text = content.decode()
    for _ in range(rng.choice([1, 1, 2, 3])):
        text = mutated_text(text, rng)
    return text.encode()


@pytest.mark.parametrize("sources", [[name] for name in FILES] + COMPANIES, ids=" ".join)
def test_no_mutation_gives_a_traceback(cases, sources):
    paths = [cases / source.partition("#")[0] for source in sources]
    originals, rng = {path: path.read_bytes() for path in paths}, random.Random(sources[-1])
    for _ in range(ROUNDS):
        path = rng.choice(paths)
        path.write_bytes(content := mutated(originals[path], path.suffix, rng))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                data = bff.load(*sources)
                bff.describe(data)
            assert np.isfinite(data.covariance).all()
        except bff.InputError:
            pass
        except Exception as error:
            error.add_note(f"{path.name}:\n{content[:2000].decode(errors='replace')}")
            raise
        path.write_bytes(originals[path])
