#!lua flags=allow-oom
-- Add erasures to the record, in which each worker keeps the latest time. An erasure must work on
-- a full Redis.
--
-- KEYS  the record; its revision
-- ARGV  a new revision; then for each erasure: the digest of the id; the time in epoch seconds

for i = 2, #ARGV, 2 do
  if tonumber(redis.call('HGET', KEYS[1], ARGV[i]) or -1) < tonumber(ARGV[i + 1]) then
    redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1])
    redis.call('SET', KEYS[2], ARGV[1])
  end
end
