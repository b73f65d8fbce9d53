import pytest

from hydrogrid.store.linux_files import is_on_ext4, make_room


def test_room_is_taken_without_lengthening_the_file(tmp_path):
    with (path := tmp_path / "file").open("wb") as file:
        if not is_on_ext4(file.fileno()):
            pytest.skip("the temporary folder is not on ext4")
        make_room(file.fileno(), 2**32, 2**20)
    assert path.stat().st_size == 0
    assert 2**20 <= 512 * path.stat().st_blocks < 2**21
