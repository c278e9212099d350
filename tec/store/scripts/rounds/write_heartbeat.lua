#!lua flags=allow-oom
-- Store the scorer's heartbeat, even on a full Redis, which would refuse a plain SET.
--
-- KEYS  the heartbeat
-- ARGV  its value

redis.call('SET', KEYS[1], ARGV[1])
