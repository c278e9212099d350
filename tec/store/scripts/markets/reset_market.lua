#!lua flags=allow-oom
-- Start every score of a market again, and forget the notices about its rounds.
--
-- KEYS  state
-- ARGV  a new revision

-- include restart_policy
if redis.call('EXISTS', KEYS[1]) == 1 then
  restart_policy(KEYS[1])
  redis.call('HDEL', KEYS[1], 'notices')
  redis.call('HSET', KEYS[1], 'stamp', ARGV[1])
end
