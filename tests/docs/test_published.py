"""The analyses of examples/published agree with their papers, and the example with an injected
coupling finds it.
"""

import pytest
import run
from helpers import KEY, needs_eos, slow

pytestmark = [needs_eos, slow]
ANALYSES = {each["name"]: each for each in run.analyses() if not run.needs_download(each)}
TRACED = {each["instead_of"] for each in ANALYSES.values() if "instead_of" in each}


@pytest.mark.parametrize("name", [name for name in ANALYSES if name not in TRACED])
def test_a_published_analysis_is_repeated(name):
    """Where a gap has a known cause, the fit that lacks that cause is tested."""
    found, _ = run.repeat(ANALYSES[name])
    assert [each for each in found if not abs(each.gap) < 0.15] == []


def test_an_injected_coupling_is_recovered(x64):
    import right_handed

    found = right_handed.recover(KEY, 1000)
    for name, injected in right_handed.INJECTED.items():
        assert found[name].mean() == pytest.approx(injected, abs=3 * found[name].std())
    assert found["VR"].mean() > 4 * found["VR"].std()
