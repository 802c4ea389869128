import pytest

import bffjax as bff
from bffjax._device import cores

NAMES = ("BFFJAX_THREADS", "SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")


@pytest.mark.parametrize(
    ("values", "quota", "expected"),
    [
        (("", "", ""), None, 64),
        (("", "", ""), 6, 6),
        (("", "8", ""), None, 8),
        (("", "8", "4,2"), 6, 4),
        (("", "128", "none"), None, 64),
        (("12", "8", "1"), 6, 12),
    ],
)
def test_the_least_limit_counts_unless_bffjax_has_its_own(monkeypatch, values, quota, expected):
    monkeypatch.setattr(cores, "_visible_cores", lambda: 64)
    monkeypatch.setattr(cores, "cgroup_quota", lambda _: quota)
    for name, value in zip(NAMES, values, strict=True):
        monkeypatch.setenv(name, value)
    assert cores.core_count() == expected


@pytest.mark.parametrize("value", ["0", "-1", "2.5", "all", "99999"])
def test_a_bad_number_of_threads_is_refused(monkeypatch, value):
    monkeypatch.setenv("BFFJAX_THREADS", value)
    with pytest.raises(bff.InputError, match="BFFJAX_THREADS"):
        cores.core_count()


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/elsewhere", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        (
            "5:memory:/a\n2:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "4000", "cpu,cpuacct/a/cpu.cfs_period_us": "1000"},
            4,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_the_quota_of_a_cgroup(tmp_path, groups, files, expected):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cores.cgroup_quota(tmp_path) == expected
