#!lua
-- Set or remove a market's boundary.
--
-- KEYS  boundaries, their revision
-- ARGV  the market; its GeoJSON, or "" to remove it; a new revision

if ARGV[2] == '' then
  redis.call('HDEL', KEYS[1], ARGV[1])
else
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
end
redis.call('SET', KEYS[2], ARGV[3])
