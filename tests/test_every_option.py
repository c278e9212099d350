"""Each market setting, variable and client option names a test that fails when it is ignored.

`make test-options` proves each entry: see check_options.py. For one entry, add `ARGS="-k NAME"`.
"""

import inspect
from pathlib import Path

from tec.client import Client
from tec.schemas import MarketUpdate
from tec.settings import Settings

ROOT = Path(__file__).parents[1]

# Each option's test, without `test_`. It may be in any file.
TEST_OF = {
    "initial_score": "scores_start_and_move_by_the_markets_numbers",
    "posted_weight": "scores_start_and_move_by_the_markets_numbers",
    "unfilled_weight": "scores_start_and_move_by_the_markets_numbers",
    "half_life_days": "scores_fade_toward_the_markets_initial_score",
    "list_size": "the_list_size_sets_the_cap_and_so_the_thresholds",
    "policy": "weights_follow_the_markets_numbers",
    "price_power": "weights_follow_the_markets_numbers",
    "demand_days": "weights_follow_the_markets_numbers",
    "favorite_days": "weights_follow_the_markets_numbers",
    "show_new_templates": "a_template_that_joined_after_the_models_data_was_read_stands_in",
    "travel_km": "distance_weighs_against_appeal_by_the_markets_travel_km",
    "quiet_days": "quiet_templates_come_last_until_they_post",
    "max_event_age_hours": "a_back_fill_is_found_and_can_be_undone_or_left_unscored",
    "TEC_WAIT_REPLICAS": "writes_and_duplicates_wait_for_replicas_and_lists_do_not",
    "timezone": "days_follow_the_markets_zone",
    "TEC_ARCHIVE": "with_the_archive_off_a_round_leaves_redis_as_it_closes",
    "TEC_ARCHIVE_RETENTION_DAYS": "old_days_expire",
    "repeat_discount": "what_was_shown_on_earlier_days_gives_way",
    "boundary": "a_point_picks_the_market_or_falls_back_to_the_workers",
    "radius_km": "a_radius_keeps_what_is_near_and_what_has_no_point",
    "TEC_ROOT_PATH": "the_root_path_may_be_left_on_a_request_or_taken_off",
    "TEC_API_KEY": "what_each_key_may_do",
    "TEC_READ_KEY": "what_each_key_may_do",
    "TEC_OLD_API_KEY": "what_each_key_may_do",
    "TEC_OLD_READ_KEY": "what_each_key_may_do",
    "TEC_REDIS_URL": "a_password_another_database_and_two_prefixes",
    "TEC_KEY_PREFIX": "a_password_another_database_and_two_prefixes",
    "TEC_DATA_DIR": "the_embedded_server_keeps_its_data_in_the_data_folder",
    "TEC_REDIS_TIMEOUT_MS": "the_service_waits_for_redis_as_long_as_the_timeout_says",
    "TEC_DEDUPE_SECONDS": "an_event_counts_again_after_the_dedupe_window",
    "TEC_TIMEZONE": "the_timezone_is_that_of_times_and_markets_that_name_none",
    "TEC_ARCHIVE_DIR": "rounds_are_archived_in_the_archive_folder",
    "TEC_ROUND_SECONDS": "the_scorer_takes_the_round_length_and_the_logs_level_and_format",
    "TEC_LOG_LEVEL": "the_scorer_takes_the_round_length_and_the_logs_level_and_format",
    "TEC_LOG_FORMAT": "the_scorer_takes_the_round_length_and_the_logs_level_and_format",
    "TEC_HOST": "the_service_listens_on_its_host_and_port_with_that_many_processes",
    "TEC_PORT": "the_service_listens_on_its_host_and_port_with_that_many_processes",
    "TEC_WORKERS": "the_service_listens_on_its_host_and_port_with_that_many_processes",
    "TEC_ALLOW_NO_KEY": "an_open_address_with_no_key_is_served_only_if_allowed",
    "TEC_SHUTDOWN_SECONDS": "a_stalled_request_is_given_up_after_the_shutdown_time",
    "TEC_KERNEL": "the_kernel_chooses_lists_unless_it_is_turned_off",
    "TEC_MAX_IN_FLIGHT": "a_request_beyond_the_most_in_flight_is_refused",
    "Client.base_url": "the_key_is_sent",
    "Client.api_key": "the_key_is_sent",
    "Client.timeout_seconds": "an_answer_later_than_the_timeout_is_no_answer",
    "Client.retries": "retries_limits_the_requests_and_a_lasting_refusal_gets_one",
}


def file_of(test):
    files = ROOT.glob("tests/**/test_*.py")
    found = [path.relative_to(ROOT) for path in files if f"def test_{test}(" in path.read_text()]
    assert len(found) == 1, f"test_{test} must be in one file, and is in {found}"
    return found[0]


def test_every_option_names_its_test():
    assert TEST_OF.keys() == {
        *MarketUpdate.model_fields,
        *(f"TEC_{name.upper()}" for name in Settings.model_fields),
        *(f"Client.{name}" for name in inspect.signature(Client).parameters),
    }
    for test in set(TEST_OF.values()):
        file_of(test)
