#!lua
-- Add a rollout, unless another was added since the caller checked for conflicts.
--
-- KEYS     rollouts
-- ARGV     the number of rollouts that the caller saw; the new rollout's name; its JSON
-- Returns  1 if the rollout is stored, else 0

if redis.call('HLEN', KEYS[1]) == tonumber(ARGV[1]) then
  redis.call('HSETNX', KEYS[1], ARGV[2], ARGV[3])
end
return redis.call('HGET', KEYS[1], ARGV[2]) == ARGV[3] and 1 or 0
