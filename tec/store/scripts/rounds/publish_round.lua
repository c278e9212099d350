#!lua flags=allow-oom
-- Close the open round and publish the next table, unless the market changed since it was read.
--
-- KEYS     state, the round's served lists, history, backlog, ledger, the draft of the next ledger
-- ARGV     the revision that the caller read; a new revision; the round's summary; how many
--          summaries to keep; the packed round for the archive, or "" not to archive it; the most
--          rounds that may wait for the archive; the number of parts in the draft; then fields of
--          the state and their new values
-- Returns  1 if the caller's table is the published one, else 0

local state, served, history, backlog, ledger, draft = unpack(KEYS)
local revision, round = unpack(redis.call('HMGET', state, 'stamp', 'round'))
if revision ~= ARGV[1] then
  return revision == ARGV[2] and 1 or 0  -- Equal if this repeats a call that succeeded.
end
if redis.call('HLEN', draft) ~= tonumber(ARGV[7]) then
  return 0  -- The draft has expired, or a failover took part of it.
end

redis.call('UNLINK', ledger)
if ARGV[7] ~= '0' then
  redis.call('RENAME', draft, ledger)
  redis.call('PERSIST', ledger)
end
redis.call('HDEL', state, 'former_table')
redis.call('RPUSH', history, ARGV[3])
redis.call('LTRIM', history, -ARGV[4], -1)
if ARGV[5] ~= '' and redis.call('HLEN', backlog) < tonumber(ARGV[6]) then
  redis.call('HSET', backlog, round, ARGV[5])
else
  redis.call('UNLINK', served)
end
redis.call('HSET', state, 'round', round + 1, 'stamp', ARGV[2], unpack(ARGV, 8))
return 1
