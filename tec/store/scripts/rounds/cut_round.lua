#!lua flags=allow-oom
-- Set the open round's served lists aside for counting. Cutting the same round again does nothing.
--
-- KEYS  state; the open round's served lists; the key to move those lists to
-- ARGV  the round's number

local round, cut = unpack(redis.call('HMGET', KEYS[1], 'round', 'cut'))
if round == ARGV[1] and cut ~= round then
  if redis.call('EXISTS', KEYS[2]) == 1 then
    redis.call('RENAME', KEYS[2], KEYS[3])
  end
  redis.call('HSET', KEYS[1], 'cut', round)
end
