#!lua flags=allow-oom
-- Mark the store as being restored. This may run on a full Redis, since the restore then deletes
-- the store's keys.
--
-- KEYS  restoring

redis.call('SET', KEYS[1], 1)
