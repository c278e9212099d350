import pytest

from tec.errors import SettingsError
from tec.settings import load_settings


def test_flags_beat_variables_which_beat_the_env_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".env").write_text("TEC_PORT=1\nTEC_WORKERS=1\nTEC_KEY_PREFIX=f\nTEC_API_KEY=k\n")
    for name, value in {"TEC_PORT": "2", "TEC_WORKERS": "2", "TEC_API_KEY": ""}.items():
        monkeypatch.setenv(name, value)
    settings = load_settings(port=3, workers=None)
    assert (settings.port, settings.workers, settings.key_prefix) == (3, 2, "f")
    assert settings.api_key is None


def test_a_bad_setting_is_named_and_a_secret_is_not_shown():
    with pytest.raises(SettingsError, match="TEC_ROUND_SECONDS"):
        load_settings(round_seconds=0)
    with pytest.raises(SettingsError, match="must differ") as error:
        load_settings(api_key="hunter2", read_key="hunter2")
    assert "hunter2" not in str(error.value)
