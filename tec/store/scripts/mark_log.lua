#!lua flags=allow-oom
-- Add a marker, an entry without events, to an event log. This may run on a full Redis, since
-- closing a round frees memory.
--
-- KEYS     the event log
-- Returns  the marker's stream id

return redis.call('XADD', KEYS[1], '*', 'mark', 1)
