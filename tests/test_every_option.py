"""Each market setting, variable and client option names a test that fails when it is ignored.

Before adding an entry, make the code ignore the option and see the test fail. A test that leaves
the option at its default proves nothing.
"""

import inspect
import re
from pathlib import Path

from tec.client import Client
from tec.schemas import MarketUpdate
from tec.settings import Settings

# For each file, each test's name without `test_`, and the options that the test covers.
COVERED = {
    "scorer/test_market_settings.py": {
        "scores_start_and_move_by_the_markets_numbers": (
            "initial_score posted_weight unfilled_weight"
        ),
        "scores_fade_toward_the_markets_initial_score": "half_life_days",
        "the_list_size_sets_the_cap_and_so_the_thresholds": "list_size",
        "weights_follow_the_markets_numbers": "policy price_power demand_days favorite_days",
    },
    "service/test_platform.py": {
        "quiet_templates_come_last_until_they_post": "quiet_days",
        "a_back_fill_is_found_and_can_be_undone_or_left_unscored": "max_event_age_hours",
    },
    "end_to_end/test_servers.py": {
        "writes_and_duplicates_wait_for_replicas_and_lists_do_not": "TEC_WAIT_REPLICAS",
    },
    "scorer/test_archiving.py": {
        "days_follow_the_markets_zone": "timezone",
        "with_the_archive_off_a_round_leaves_redis_as_it_closes": "TEC_ARCHIVE",
        "old_days_expire": "TEC_ARCHIVE_RETENTION_DAYS",
    },
    "service/test_policies.py": {"what_was_shown_on_earlier_days_gives_way": "repeat_discount"},
    "service/test_places.py": {
        "a_point_picks_the_market_or_falls_back_to_the_workers": "boundary",
        "a_radius_keeps_what_is_near_and_what_has_no_point": "radius_km",
    },
    "service/test_other_clients.py": {
        "the_root_path_may_be_left_on_a_request_or_taken_off": "TEC_ROOT_PATH"
    },
    "service/test_access.py": {
        "what_each_key_may_do": "TEC_API_KEY TEC_READ_KEY TEC_OLD_API_KEY TEC_OLD_READ_KEY"
    },
    "tec/store/test_urls.py": {
        "a_password_another_database_and_two_prefixes": "TEC_REDIS_URL TEC_KEY_PREFIX"
    },
    "tec/test_settings.py": {
        "the_embedded_server_keeps_its_data_in_the_data_folder": "TEC_DATA_DIR",
        "the_service_waits_for_redis_as_long_as_the_timeout_says": "TEC_REDIS_TIMEOUT_MS",
        "an_event_counts_again_after_the_dedupe_window": "TEC_DEDUPE_SECONDS",
        "the_timezone_is_that_of_times_and_markets_that_name_none": "TEC_TIMEZONE",
        "rounds_are_archived_in_the_archive_folder": "TEC_ARCHIVE_DIR",
        "the_scorer_takes_the_round_length_and_the_logs_level_and_format": (
            "TEC_ROUND_SECONDS TEC_LOG_LEVEL TEC_LOG_FORMAT"
        ),
        "the_service_listens_on_its_host_and_port_with_that_many_processes": (
            "TEC_HOST TEC_PORT TEC_WORKERS"
        ),
        "an_open_address_with_no_key_is_served_only_if_allowed": "TEC_ALLOW_NO_KEY",
        "a_stalled_request_is_given_up_after_the_shutdown_time": "TEC_SHUTDOWN_SECONDS",
        "a_request_beyond_the_most_in_flight_is_refused": "TEC_MAX_IN_FLIGHT",
    },
    "tec/test_client.py": {
        "the_key_is_sent": "Client.base_url Client.api_key",
        "an_answer_later_than_the_timeout_is_no_answer": "Client.timeout_seconds",
        "retries_limits_the_requests_and_a_lasting_refusal_gets_one": "Client.retries",
    },
}


def test_every_option_names_its_test():
    options = {
        *MarketUpdate.model_fields,
        *(f"TEC_{name.upper()}" for name in Settings.model_fields),
        *(f"Client.{name}" for name in inspect.signature(Client).parameters),
    }
    entries = (entry for tests in COVERED.values() for entry in tests.values())
    assert {option for entry in entries for option in entry.split()} == options


def test_every_named_test_exists():
    for file, tests in COVERED.items():
        source = (Path(__file__).parent / file).read_text()
        defined = re.findall(r"^ *(?:async )?def test_(\w+)\(", source, re.MULTILINE)
        assert tests.keys() - defined == set(), file
