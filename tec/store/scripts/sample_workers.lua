#!lua
-- Offer workers to a market's sample, which keeps the workers with the lowest hashes. If any
-- offered worker is in the sample afterwards, change the sample's revision.
--
-- KEYS  the sample, its revision
-- ARGV  the sample's size; a new revision; then pairs of hash and worker id, lowest hash first

redis.call('ZADD', KEYS[1], unpack(ARGV, 3))
redis.call('ZREMRANGEBYRANK', KEYS[1], ARGV[1], -1)
if redis.call('ZSCORE', KEYS[1], ARGV[4]) then
  redis.call('SET', KEYS[2], ARGV[2])
end
