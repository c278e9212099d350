"""Reading the sync file."""

from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from tec.errors import SettingsError
from tec.files import ReadOptions
from tec.sync.file import Section, read_sync_file

DATABASE = 'database = "postgresql://tec:hunter2@localhost/app"\n'
TEMPLATES = '[templates]\npath = "jobs.csv"\n'


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "conf").mkdir()

    def read(text, encoding="utf-8"):
        (tmp_path / "conf/sync.toml").write_bytes(text.encode(encoding))
        return read_sync_file("conf/sync.toml")

    return read


def test_every_key_is_read(read, tmp_path):
    file = read(
        DATABASE
        + """
        timezone = "Asia/Tokyo"
        timeout = "1.5m"
        max_rejected = "0%"
        max_removed = "50 %"
        [markets."*"]
        policy = "price"
        [candidates]
        path = "s3://lake/predictions/"
        every = "1d"
        scores = true
        [workers]
        query = "SELECT 1"
        market = 13
        [templates]
        path = "jobs.csv"
        timezone = "Europe/Paris"
        encoding = "cp932"
        sheet = "Jobs"
        decimal = "comma"
        date_order = "dmy"
        columns = { template_id = "id" }
        header = ["id"]
        quotes = "text"
        """
    )
    tokyo = ZoneInfo("Asia/Tokyo")
    assert file.database.get_secret_value() == "postgresql://tec:hunter2@localhost/app"
    assert "hunter2" not in repr(file)
    assert file.timeout_seconds == 90
    assert (file.max_rejected, file.max_removed) == (0, 0.5)
    assert file.markets["*"].model_dump(exclude_unset=True) == {"policy": "price"}
    assert list(file.sections.values()) == [
        Section(
            path=str(tmp_path / "conf/jobs.csv"),
            options=ReadOptions(
                timezone=ZoneInfo("Europe/Paris"),
                encoding="cp932",
                sheet="Jobs",
                decimal="comma",
                date_order="dmy",
                columns={"template_id": "id"},
                header=["id"],
                quotes="text",
            ),
        ),
        Section(query="SELECT 1", market="13", options=ReadOptions(timezone=tokyo)),
        Section(
            path="s3://lake/predictions/",
            every=86400,
            options=ReadOptions(timezone=tokyo, scores=True),
        ),
    ]


def test_defaults_in_a_file_saved_on_windows(read):
    file = read(TEMPLATES.replace("\n", "\r\n"), "utf-8-sig")
    assert (file.database, file.timeout_seconds) == (None, 300)
    assert (file.max_rejected, file.max_removed) == (0.01, 0.2)
    assert file.sections["templates"].options.timezone == UTC


def test_variables_come_from_the_environment_and_then_from_dot_env(read, tmp_path, monkeypatch):
    (tmp_path / ".env").write_text("APP_DB=sqlite:///app.db\nEXPORTS=/old\n")
    monkeypatch.setenv("EXPORTS", "/new")
    file = read('database = "${APP_DB}"\n[templates]\npath = "${EXPORTS}/jobs.csv"')
    assert file.database.get_secret_value() == "sqlite:///app.db"
    assert file.sections["templates"].path == "/new/jobs.csv"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DATABASE.replace('app"', "app") + TEMPLATES, "line 1"),
        (DATABASE, "nothing to sync"),
        (DATABASE + "[template]\nquery = 'x'", "template: unknown field"),
        (TEMPLATES + DATABASE, "templates.database: unknown field"),
        ('database = ["hunter2"]\n' + TEMPLATES, "database: "),
        ('database = "mysql://a:hunter2@${NO_SUCH}"\n' + TEMPLATES, "variable NO_SUCH"),
        ("[workers]\nquery = 'x'", "workers.query: give `database`"),
        ("[workers]", "workers: give a query"),
        (TEMPLATES + "every = 5", "templates.every: write a duration"),
        (TEMPLATES + "every = '0s'", "templates.every: write a duration"),
        (TEMPLATES + "scores = true", "templates.scores"),
        ("max_removed = 0.2\n" + TEMPLATES, "max_removed: write a percentage"),
        ("max_rejected = '101%'\n" + TEMPLATES, "max_rejected: write a percentage"),
        ("timezone = 'Tokio'\n" + TEMPLATES, "timezone: a time zone is"),
        (TEMPLATES + "[markets.kanto]\npolicy = 'best'", "markets.kanto.policy"),
    ],
)
def test_a_mistake_names_its_line_or_key_and_no_password(read, text, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        read(text)
    assert "sync.toml" in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_an_unreadable_file_is_named(read):
    with pytest.raises(SettingsError, match="not UTF-8"):
        read(TEMPLATES, "utf-16")
    with pytest.raises(SettingsError, match=r"missing\.toml cannot be read"):
        read_sync_file("missing.toml")
