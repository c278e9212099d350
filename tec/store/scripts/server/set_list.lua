#!lua
-- Replace a short list. Unlike a bare RPUSH, this is safe to repeat.
--
-- KEYS  the list
-- ARGV  its items

redis.call('DEL', KEYS[1])
redis.call('RPUSH', KEYS[1], unpack(ARGV))
