#!lua flags=allow-oom
-- Mark the store as being restored. It runs on a full Redis, which the restore then empties.
--
-- KEYS  restoring

redis.call('SET', KEYS[1], 1)
