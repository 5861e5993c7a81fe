"""Our own reader of arrays, against Zarr and xarray."""

import json
import os
import pickle

import numpy as np
import pytest
import xarray as xr
import zarr
from support import job, trade
from zarr.codecs import Crc32cCodec, ZstdCodec

import riskbatch
from riskbatch.storage import disk
from riskbatch.storage.arrays import StoredArray
from riskbatch.storage.chunks import ArrayLayout, array_node, chunk_files, layout_in

KINDS = [("<f8", np.nan), ("<i8", -1), ("O", "pending")]
WORDS = ["", "ok", "Zürich ✓"]


class InMemory(dict):
    def chunks(self, names):
        return map(self.get, names)


@pytest.mark.parametrize(("dtype", "fill"), KINDS)
def test_metadata_is_what_zarr_writes_and_no_other_encoding_is_taken_for_ours(dtype, fill):
    layout = ArrayLayout("a", (4, 3), dtype, fill)

    def by_zarr(**options):
        keys = {"shape": (5, 7), "chunks": (4, 3), "fill_value": fill, "dimension_names": ["x", "y"]}
        keys |= {"compressors": (ZstdCodec(level=1), Crc32cCodec()), "attributes": {"units": "1"}} | options
        zarr.create_array(zarr.storage.MemoryStore(files := {}), dtype=str if dtype == "O" else dtype, **keys)
        return json.loads(files["zarr.json"].to_bytes())

    assert array_node(layout, (5, 7), ["x", "y"], {"units": "1"}) == by_zarr()
    assert repr(layout_in("a", by_zarr())) == repr(layout)
    others = {"compressors": ZstdCodec(level=1)}, {"shards": (8, 3)}, {"chunk_key_encoding": {"name": "v2"}}
    assert [layout_in("a", by_zarr(**each)) for each in others] == [None] * 3


@pytest.mark.parametrize(("dtype", "fill"), KINDS)
def test_any_choice_of_places_reads_as_from_numpy(dtype, fill):
    random, layout = np.random.default_rng(1), ArrayLayout("a", (4, 1, 3), dtype, fill)
    codes = random.integers(0, 3, (10, 2, 7))
    files = InMemory(chunk_files(layout, codes[:8], 0, WORDS))
    values = np.array(WORDS, object)[codes] if dtype == "O" else codes.astype(dtype)
    values[8:] = fill

    def choice(size):
        ends = random.integers(-size - 1, size + 2, 2).tolist()
        kinds = slice(*ends), slice(*ends, -2), slice(None), int(random.integers(-size, size))
        return [*kinds, random.integers(-size, size, random.integers(5))][random.integers(5)]

    for _ in range(300):
        key, expected = tuple(map(choice, values.shape)), values
        for axis in (2, 1, 0):
            expected = expected[(*[slice(None)] * axis, key[axis], ...)]
        found = StoredArray(files, layout, values.shape)[key]
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_array_equal(found, expected)


def test_every_group_opens_as_xarray_opens_it_and_can_be_pickled(tmp_path):
    book = [trade("swap", "2027-06-17", "2030-06-17", 0.03, book="b")]
    keys = {"models": "market", "risk": ["delta_ladder"], "outputs": ["cash_flows"]}
    riskbatch.run(job(book, scenarios={"grid": {"parallel": ["1bp"]}}, **keys), tmp_path / "out")
    for node in xr.open_datatree(tmp_path / "out", engine="zarr", chunks=None).subtree:
        theirs = xr.open_zarr(tmp_path / "out", group=None if node.is_root else node.path, chunks=None)
        ours = pickle.loads(pickle.dumps(riskbatch.open_results(tmp_path / "out", group=node.path)))
        assert (list(ours.data_vars), list(ours.coords)) == (list(theirs.data_vars), list(theirs.coords))
        assert ours.attrs == theirs.attrs
        for name, expected in theirs.variables.items():
            found = ours.variables[name]
            assert (found.dims, found.attrs) == (expected.dims, expected.attrs)
            assert found.dtype == (object if expected.dtype.kind in "TO" else expected.dtype)
            np.testing.assert_array_equal(found.values, np.asarray(expected.values).astype(found.dtype))


def test_large_files_of_the_same_bytes_are_links_and_writing_one_again_spares_the_other(tmp_path):
    first, second, content = str(tmp_path / "a"), str(tmp_path / "b"), os.urandom(2**20)
    disk.write_all({first: content, second: content})
    assert os.path.samefile(first, second)
    disk.write_all({first: content[::-1]})
    assert ((tmp_path / "a").read_bytes(), (tmp_path / "b").read_bytes()) == (content[::-1], content)
