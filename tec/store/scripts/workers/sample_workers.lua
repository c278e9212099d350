#!lua flags=allow-oom
-- Offer workers to a market's sample, which keeps the workers with the lowest hashes. If any
-- offered worker is in the sample afterwards, change the sample's revision. A sample is bounded, and
-- a prune offers workers too, so this may run on a full Redis.
--
-- KEYS  the sample, its revision, the times at which its workers were loaded
-- ARGV  the sample's size; a new revision; the time in epoch seconds; then pairs of hash and worker
--       id, lowest hash first
-- Returns  1 if the revision changed

redis.call('ZADD', KEYS[1], unpack(ARGV, 4))
for _, worker in ipairs(redis.call('ZRANGE', KEYS[1], ARGV[1], -1)) do
  redis.call('ZREM', KEYS[1], worker)
  redis.call('ZREM', KEYS[3], worker)
end
for at = 5, #ARGV, 2 do
  if not redis.call('ZSCORE', KEYS[1], ARGV[at]) then
    break
  end
  redis.call('ZADD', KEYS[3], ARGV[3], ARGV[at])
end
if redis.call('ZSCORE', KEYS[1], ARGV[5]) then
  return redis.call('SET', KEYS[2], ARGV[2]) and 1
end
