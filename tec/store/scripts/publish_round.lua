#!lua flags=allow-oom
-- Close the open round and publish the next table, unless the market changed since it was read.
--
-- KEYS     state, the round's served lists, history
-- ARGV     the stamp that was read; a new stamp; the time in epoch seconds; the end of the counted
--          events; the table; the round's summary; how many summaries to keep
-- Returns  1 if this table is the published one, else 0

local state, served, history = unpack(KEYS)
local stamp, round = unpack(redis.call('HMGET', state, 'stamp', 'round'))
if stamp ~= ARGV[1] then
  return stamp == ARGV[2] and 1 or 0  -- The new stamp is there if this is a retry.
end

redis.call('RPUSH', history, ARGV[6])
redis.call('LTRIM', history, -ARGV[7], -1)
redis.call('HSET', state, 'round', round + 1, 'stamp', ARGV[2], 'published_at', ARGV[3],
  'events_after', ARGV[4], 'table', ARGV[5])
redis.call('UNLINK', served)
return 1
