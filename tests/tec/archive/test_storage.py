"""What the archive needs of a disk and of a bucket."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from load_tests.rig.processes import Process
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


HOLDER = """
import sys, os, signal
from threading import current_thread
from tec.archive import Archive, bucket
bucket.LEASE_SECONDS = 1.5
check = bucket.BucketFolder._check_lease

def pause():
    print(flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)

with (archive := Archive(sys.argv[1])).locked(wait=True):
    if sys.argv[2] == "amid a write":
        storage = archive.storage
        storage._check_lease = lambda: (check(storage), current_thread().daemon or pause())
    else:
        pause()
    archive.storage.delete("a") if sys.argv[2] == "before a deletion" else archive.save("old", "a")
"""


@pytest.mark.parametrize("when", ["before a write", "amid a write", "before a deletion"])
def test_a_paused_writer_loses_its_lock_and_changes_nothing(bucket, monkeypatch, when):
    monkeypatch.setattr("tec.archive.bucket.LEASE_SECONDS", 1.5)
    command = [sys.executable, "-c", HOLDER, bucket, when]
    with Process(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as holder:
        holder.child.stdout.readline()
        with (archive := Archive(bucket)).locked(wait=True):
            archive.save("new", "a")
        holder.resume()
        assert b"ArchiveError" in holder.child.communicate()[1]
    assert archive.load("a") == b"new"


def test_a_writer_at_work_keeps_its_lock_beyond_one_lease(bucket, monkeypatch):
    monkeypatch.setattr("tec.archive.bucket.LEASE_SECONDS", 2)
    with (archive := Archive(bucket)).locked(wait=True):
        time.sleep(3.1)
        with Archive(bucket).locked(wait=False) as also:
            assert not also
        archive.save("still", "a")
