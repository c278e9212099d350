#!lua
-- Mark events as seen and log the new ones, in one atomic step.
--
-- KEYS     the batch counter; the log of each market involved; the seen key of each event
-- ARGV     the number of logs; the most entries that a log may hold; the dedupe window in
--          seconds; the catalog version; the time in epoch ms; one string with a line for each
--          event, "<number of its log, from 1> <JSON>"
-- Returns  how many events were new, or -1 if a log is full and nothing was written

local logs, limit, window = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
local fresh = {}
for log = 1, logs do
  if redis.call('XLEN', KEYS[1 + log]) >= limit then
    return -1
  end
  fresh[log] = {}
end

local batch = string.format('%d', redis.call('INCR', KEYS[1]))
local key, accepted = 1 + logs, 0
for log, event in string.gmatch(ARGV[6], '(%d+) ([^\n]+)') do
  key = key + 1
  if redis.call('SET', KEYS[key], batch, 'NX', 'EX', window) then
    table.insert(fresh[tonumber(log)], event)
    accepted = accepted + 1
  end
end

for log, events in ipairs(fresh) do
  if #events > 0 then
    redis.call('XADD', KEYS[1 + log], '*', 'batch', batch, 'catalog', ARGV[4], 'at', ARGV[5],
      'events', '[' .. table.concat(events, ',') .. ']')
  end
end
return accepted
