"""What the archive needs of a disk and of a bucket."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tec.archive import Archive


def test_files_are_put_listed_read_and_deleted(place, settings):
    archive = Archive(settings.archive_folder)
    storage = archive.storage
    assert str(archive) == settings.as_environment()["TEC_ARCHIVE_DIR"] == f"{place}/archive"
    assert (storage.names("a"), storage.exists("a")) == ([], False)
    with archive.locked(wait=False) as ours:
        assert ours
        for key in ("a/b/1.gz", "a/b/2", "a/bb/東京+1 %41", "a/c/1"):
            archive.save("old", key)
            archive.save(key, key)
            assert archive.load(key) == key.encode()
        for key in ("a/b/2", "a/c", "a/none"):
            storage.delete(key)
    assert [storage.names(key) for key in ("a", "a/b", "a/b/1.gz")] == [["b", "bb"], ["1.gz"], []]
    assert storage.names("a/bb") == ["東京+1 %41"]
    with pytest.raises(FileNotFoundError):
        storage.open("a/b/2")


def test_writers_take_turns(place):
    def add_one(_):
        with (archive := Archive(str(place))).locked(wait=True):
            with Archive(place).locked(wait=False) as also:
                assert not also
            count = int(archive.load("n")) if archive.storage.exists("n") else 0
            archive.save(str(count + 1), "n")

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add_one, range(6)))
    assert Archive(place).load("n") == b"6"
