#!lua flags=allow-oom
-- Drop a closed round that the archive now holds.
--
-- KEYS  backlog, the round's served lists
-- ARGV  the round

if redis.call('HDEL', KEYS[1], ARGV[1]) == 1 then
  redis.call('UNLINK', KEYS[2])
end
