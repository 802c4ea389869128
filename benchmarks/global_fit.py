"""The global b -> c fit against the main job, and two unrelated fits in one model against each
alone.

It needs the extra `eos`, and rewrites its table in docs/performance.md.
"""

import sys
import warnings
from pathlib import Path

from measure import KEY, LATTICE, publish, seconds, table, unseen

import bffjax as bff

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from more_channels import FITS, problem

if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    b_to_s, b_to_c = problem(FITS["global b->s"]), problem(FITS["global b->c"])
    both = bff.BGL([*b_to_s[0].channels, *b_to_c[0].channels], 4), b_to_s[1] + b_to_c[1]
    paper = bff.Analysis.load(Path(__file__).parents[1] / "examples" / "b_to_c.yaml")
    jobs = {
        "The main job: Bs -> K, K = 10": (bff.BGL("Bs->K", 10), bff.load(*LATTICE), 5_000_000),
        "b -> c of arXiv:2605.26213": (paper.model, paper.data, 42_000),
        "Global b -> s": (*b_to_s, 35_000),
        "Global b -> c, with Bc and baryons": (*b_to_c, 35_000),
        "The last two in one model": (*both, 35_000),
    }
    tasks = {
        name: lambda job=job: bff.sample(KEY, job[0], unseen(job[1]), job[2]).coefficients
        for name, job in jobs.items()
    }
    times, rows = seconds(tasks, 3), []
    for name, job in jobs.items():
        fit, main = bff.sample(KEY, *job), next(iter(times.values()))
        sizes = sum(fit.model.order.values()), f"{fit.diagnostics.get('ess', fit.n):,.0f}"
        rows.append(
            [
                name,
                *sizes,
                f"{fit.acceptance:.2f}",
                f"{times[name]:.2f}",
                f"{times[name] / main:.2f}",
            ]
        )
    header = [
        "Fit",
        "Coefficients",
        "Effective draws",
        "Acceptance",
        "Seconds",
        "Over the main job",
    ]
    publish("performance.md", "global", table(header, rows))
