import numpy as np
import pytest

from hydrogrid import DamagedError
from hydrogrid.store.cache import Cache
from hydrogrid.store.logs import Log
from hydrogrid.store.shelf import Scratch, freed_bytes


def entry(number):
    return np.arange(number * 30, dtype="u1"), np.full((number, 3), 0.5), np.array(True)


def assert_holds(shelf, numbers):
    for number in numbers:
        for got, expected in zip(shelf.get(number), entry(number), strict=True):
            np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("room", [0, 3000, 10**6])
@pytest.mark.parametrize("slot", [None, 1000])
def test_entries_spill_to_disk_when_memory_is_used_up(room, slot, tmp_path):
    shelf = Scratch(lambda: tmp_path, room).shelf("test", slot)
    for number in range(9):
        shelf[number] = entry(8 - number)
        shelf[number] = entry(number)
    assert_holds(shelf, range(9))
    assert any(tmp_path.iterdir()) == (room < 10**6)


def test_a_damaged_entry_is_never_used(tmp_path):
    shelf = Scratch(lambda: tmp_path, 0).shelf("test")
    shelf[1], shelf[2] = entry(1), entry(2)
    (data,) = tmp_path.glob("*.clusters")
    data.write_bytes(data.read_bytes()[:-9] + b"123456789")
    with pytest.raises(DamagedError):
        shelf[2]
    recovered = Scratch(lambda: tmp_path, 0, resuming=True).shelf("test")
    assert 2 not in recovered
    assert_holds(recovered, [1])


def test_entries_of_low_and_high_numbers_are_found_again_until_they_are_abandoned(tmp_path):
    def reopened():
        return Scratch(lambda: tmp_path, 0, resuming=True).shelf("test")

    shelf, numbers = reopened(), [4096, 7, 5000, 4095, 0]
    for number in numbers:
        shelf[number] = entry(number)
    for same in (shelf, reopened()):
        assert [number for number in range(6000) if number in same] == sorted(numbers)
        assert_holds(same, numbers)
    assert shelf.abandon().path == tmp_path / "test-1.clusters"
    for same in (shelf, reopened()):
        assert not any(number in same for number in numbers)


def test_an_abandoned_shelf_is_not_credited_with_its_holes(tmp_path):
    shelf = Scratch(lambda: tmp_path, 0).shelf("test", slot=2**20)
    shelf[63] = (np.random.default_rng(0).integers(0, 256, 2**20, np.uint8),)
    shelf.abandon()
    assert 2**20 <= freed_bytes(tmp_path.iterdir()) < 2**21


def test_a_small_cache_loses_nothing(tmp_path):
    shelf = Scratch(lambda: tmp_path, 0).shelf("test")
    cache = Cache(shelf, 2000)
    for number in range(9):
        cache[number] = entry(number)
    assert_holds(cache, reversed(range(9)))
    cache.flush()
    assert_holds(shelf, range(9))


def test_a_log_gives_out_the_room_of_a_replaced_entry_once(tmp_path):
    log = Log(tmp_path)
    first, second = log.reserve(64), log.reserve(64)
    outdated = [(1, (first, 64, 0, log.number)), (1, (second, 64, 0, log.number + 1))]
    log.reuse(outdated)
    log.reuse(outdated)
    assert [log.reserve(64), log.reserve(64)] == [first, 128]


@pytest.mark.parametrize("room", [0, 10**6])
def test_an_entry_that_is_taken_is_shared_with_no_later_reader(room, tmp_path):
    scratch = Scratch(lambda: tmp_path, room)
    shelf = scratch.shelf("test")
    shelf[3] = entry(3)
    shelf.take(3)[0][:] = 0
    assert scratch.room == room
    if room:
        assert shelf.get(3) is None
    else:
        assert_holds(shelf, [3])
