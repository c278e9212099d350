#!lua flags=allow-oom
-- Add a marker to an event log. This runs even on a full Redis, since closing a round frees memory.
--
-- KEYS     log
-- ARGV     a random number
-- Returns  the marker's stream id

-- include next_id
return redis.call('XADD', KEYS[1], next_id(KEYS[1], ARGV[1]), 'mark', 1)
