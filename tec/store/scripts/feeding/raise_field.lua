#!lua
-- Set a field of a hash to a number, unless it holds a higher one.
--
-- KEYS  the hash
-- ARGV  the field; the number

if tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or 0) < tonumber(ARGV[2]) then
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
end
