#!lua flags=allow-oom
-- Close the open round and publish the next table, unless the market changed since it was read.
--
-- KEYS     state, the round's served lists, history, backlog
-- ARGV     the revision that the caller read; a new revision; the round's summary; how many
--          summaries to keep; the packed round for the archive, or "" not to archive it; the most
--          rounds that may wait for the archive; then fields of the state and their new values
-- Returns  1 if the caller's table is the published one, else 0

local state, served, history, backlog = unpack(KEYS)
local revision, round = unpack(redis.call('HMGET', state, 'stamp', 'round'))
if revision ~= ARGV[1] then
  return revision == ARGV[2] and 1 or 0  -- Equal if this repeats a call that succeeded.
end

redis.call('RPUSH', history, ARGV[3])
redis.call('LTRIM', history, -ARGV[4], -1)
if ARGV[5] ~= '' and redis.call('HLEN', backlog) < tonumber(ARGV[6]) then
  redis.call('HSET', backlog, round, ARGV[5])
else
  redis.call('UNLINK', served)
end
redis.call('HSET', state, 'round', round + 1, 'stamp', ARGV[2], unpack(ARGV, 7))
return 1
