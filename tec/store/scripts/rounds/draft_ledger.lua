#!lua flags=allow-oom
-- Add a part to the draft of a ledger. The draft expires, unless publish_round.lua takes it.
--
-- KEYS  the draft
-- ARGV  the part's name; its rows

redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('EXPIRE', KEYS[1], 600)
