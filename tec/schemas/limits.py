"""Size limits on requests and stored data. docs/api.md lists those that callers can meet."""

MAX_ID_LENGTH = 256
MAX_CAPACITY = 1_000_000
MAX_CANDIDATES = 50_000
MAX_FAVORITES = 10_000
MAX_BATCH = 10_000
MAX_FIELDS = 100
MAX_BODY_BYTES = 8 * 2**20
MAX_LIST_SIZE = 200
MAX_WEIGHT = 1e9
MAX_PAGE = 100_000
MAX_ROLLOUTS = 1000
