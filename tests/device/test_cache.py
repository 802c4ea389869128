"""The command line's store of compiled kernels."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from helpers import cli, slow
from hypothesis import given
from hypothesis import strategies as st

from bffjax._device.cache import Store, chosen_folder


@given(place=st.integers(0, 131), cut=st.booleans())
def test_a_damaged_entry_is_a_miss(tmp_path, place, cut):
    (store := Store(tmp_path)).put("key", bytes(100))
    assert store.get("key") == bytes(100)
    (file,) = tmp_path.iterdir()
    content = bytearray(file.read_bytes())
    content[place] ^= 1
    file.write_bytes(content[:place] if cut else content)
    assert store.get("key") is None


def test_another_processor_has_entries_of_its_own(tmp_path):
    here, there = Store(tmp_path), Store(tmp_path)
    there.machine += " avx10"
    here.put("key", b"ours")
    assert there.get("key") is None
    there.put("key", b"theirs")
    assert here.get("key") == b"ours"


def test_the_size_is_bounded_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_bytes(bytes(5000))
    store = Store(tmp_path, most_bytes=3500)
    for age, key in enumerate("abc"):
        store.put(key, bytes(1000))
        os.utime(store._file(key), (age, age))
    store.get("a")
    store.put("d", bytes(1000))
    assert [key for key in "abcd" if store.get(key)] == ["a", "c", "d"]
    assert (tmp_path / "notes.txt").exists()


def test_jobs_that_run_at_once_see_whole_entries_or_none(tmp_path):
    def job(number):
        store = Store(tmp_path, most_bytes=300_000)
        store.put(str(number % 5), bytes([number % 5]) * 100_000)
        return [store.get(str(k)) in (None, bytes([k]) * 100_000) for k in range(5)]

    with ThreadPoolExecutor(8) as pool:
        assert all(map(all, pool.map(job, range(80))))


def test_a_folder_that_cannot_be_written_is_harmless(tmp_path):
    (tmp_path / "file").write_text("")
    (store := Store(tmp_path / "file")).put("key", b"value")
    assert store.get("key") is None


def test_the_folder_is_private_and_can_be_turned_off(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert chosen_folder() is None
    monkeypatch.delenv("BFFJAX_CACHE")
    folder = tmp_path / "bffjax" / "kernels"
    assert chosen_folder() == folder
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    assert chosen_folder() is None


@slow
def test_the_command_line_compiles_once_and_the_library_keeps_nothing(tmp_path):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key.replace("PYCACHE", "")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    program = "import bffjax as b, jax; b.sample(jax.random.key(0), b.BGL('Bs->K', 3), b.load('hpqcd14'), 100)"
    subprocess.run([sys.executable, "-c", program], env=environment, check=True, capture_output=True)
    assert not list(tmp_path.iterdir())
    first, second = (cli("fit", "hpqcd14", "-n", "500", env=environment) for _ in range(2))
    entries = list(tmp_path.glob("bffjax/kernels/*"))
    assert second.stderr.count("compilation cache hit") == len(entries) > 0
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-100])
    assert first.stdout == second.stdout == cli("fit", "hpqcd14", "-n", "500", env=environment).stdout
