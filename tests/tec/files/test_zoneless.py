from datetime import UTC, date, datetime

import pyarrow as pa

from tec.files import Reading, Time
from tec.files.sources import ArrowRows


def test_a_reading_names_the_columns_whose_times_had_no_zone():
    cells = {
        "text": ["2026-01-12T09:00Z", "2026-01-12 09:00"],
        "typed": [datetime.fromisoformat("2026-01-12T09:00"), None],
        "day": [date(2026, 1, 12), None],
        "zoned_text": ["2026-01-12T09:00+09:00", "1768208400"],
        "zoned": [datetime(2026, 1, 12, 9, tzinfo=UTC), None],
    }
    reading = Reading(ArrowRows("rows", pa.table(cells).to_reader()))
    reading.table([Time(name, required=False) for name in cells])
    assert reading.zoneless == {"text", "typed", "day"}
