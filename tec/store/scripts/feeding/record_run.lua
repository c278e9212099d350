#!lua flags=allow-oom
-- Store a feed's last run, even on a full Redis, which may be why the run failed.
--
-- KEYS  the runs, and their errors
-- ARGV  the feed's name, its run, and the run's errors

redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
