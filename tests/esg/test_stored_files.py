"""Damage to a stored file or to the kernel cache is always noticed."""

import netCDF4
import numba
import numpy as np
import pytest
import xarray as xr

from esg.core import jit, netcdf
from esg.core.checksum import has_checksum
from esg.core.errors import InputError, TailcubeWarning, noting, warn
from esg.core.parallel import ordered_map


@pytest.fixture
def stored(tmp_path):
    with netcdf.create(tmp_path / "a.nc", 500) as file:
        file.write({"name": xr.Variable("asset", ["us", "int"])})
        for first in range(0, 500, 10):
            values = xr.Variable(("scenario", "time"), np.full((10, 3), first + 1.0))
            file.write({"level": values}, range(first, first + 10))
    return tmp_path / "a.nc"


def test_zeros_anywhere_in_a_stored_file_are_refused_by_name(stored):
    whole = stored.read_bytes()
    for start in [*range(0, len(whole), 499), len(whole) - 3]:
        damaged = whole[:start] + bytes(len(whole[start : start + 700])) + whole[start + 700 :]
        if damaged != whole:
            stored.write_bytes(damaged)
            with pytest.raises(InputError, match=r"a\.nc: is damaged"):
                netcdf.open_stored(stored)


def test_other_programs_can_read_and_edit_a_file_with_a_checksum(stored):
    assert has_checksum(stored)
    assert xr.load_dataset(stored).level[-1, 0] == 491
    with netCDF4.Dataset(stored, "a") as file:
        file["level"][0, 0] = 7
    with netcdf.open_stored(stored) as dataset:
        assert dataset.level[0, 0] == 7


def _double(x):
    return 2 * x


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5, "zeroed"])
def test_a_damaged_kernel_cache_is_rebuilt(tmp_path, monkeypatch, suffix, kept):
    def cache_hits():
        compiled = jit.kernel(_double)
        assert compiled(2.5) == 5
        return sum(compiled.stats.cache_hits.values())

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cache_hits()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole = path.read_bytes()
    zeroed = whole[:300] + bytes(200) + whole[500:]
    path.write_bytes(zeroed if kept == "zeroed" else whole[: int(kept * len(whole))])
    assert (cache_hits(), cache_hits()) == (0, 1)


def test_the_cache_of_a_kernel_depends_on_the_modules_that_it_imports(monkeypatch):
    read = []
    source = jit._source
    monkeypatch.setattr(jit, "_source", lambda path: read.append(path) or source(path))
    jit._digest.__wrapped__(jit._ROOT / "assets/funds/kernels.py")
    assert any(path.name == "vecmath.py" and path.is_file() for path in read)


def test_warnings_from_threads_and_inner_blocks_are_noted():
    outer, inner = [], []
    with pytest.warns(TailcubeWarning), noting(outer), noting(inner):
        list(ordered_map(warn, ["a", "b", "c"], threads=2))
    assert sorted(outer) == sorted(inner) == ["a", "b", "c"]
