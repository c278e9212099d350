import pytest

from tec.files import Reading, ReadOptions


@pytest.fixture
def file(tmp_path):
    def write(*lines, **options):
        (tmp_path / "file.csv").write_text("\n".join(lines))
        return Reading(tmp_path / "file.csv", ReadOptions(**options))

    return write
