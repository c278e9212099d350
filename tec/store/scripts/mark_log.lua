#!lua flags=allow-oom
-- Add an empty entry to an event log. It runs on a full Redis, since closing a round frees memory.
--
-- KEYS     log
-- Returns  the entry's id

return redis.call('XADD', KEYS[1], '*', 'mark', 1)
