#!lua
-- Mark events as seen and log the new ones, in one atomic step.
--
-- KEYS     the batch counter; the log of each market involved; the seen key of each event
-- ARGV     the number of logs; the most entries that a log may hold; the dedupe window in
--          seconds; the catalog version; the time in epoch ms; a random number; and a line for
--          each event, with tabs between: the number of its log, the event as JSON, its template's
--          id as JSON, and a note to keep in its seen key
-- Returns  how many events were new, or -1 if a log is full and nothing was written

-- include next_id
local logs, limit, window = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
local events, templates = {}, {}
for log = 1, logs do
  if redis.call('XLEN', KEYS[1 + log]) >= limit then
    return -1
  end
  events[log], templates[log] = {}, {}
end

local batch = string.format('%d', redis.call('INCR', KEYS[1]))
local key, accepted = 1 + logs, 0
for log, event, template, note in string.gmatch(ARGV[7], '(%d+)\t([^\t]+)\t([^\t]+)\t([^\n]*)') do
  key = key + 1
  if redis.call('SET', KEYS[key], note == '' and batch or batch .. ' ' .. note, 'NX', 'EX', window) then
    table.insert(events[tonumber(log)], event)
    table.insert(templates[tonumber(log)], template)
    accepted = accepted + 1
  end
end

for log = 1, logs do
  if #events[log] > 0 then
    local stream = KEYS[1 + log]
    redis.call('XADD', stream, next_id(stream, ARGV[6]), 'batch', batch, 'catalog', ARGV[4],
      'at', ARGV[5], 'events', '[' .. table.concat(events[log], ',') .. ']',
      'templates', '[' .. table.concat(templates[log], ',') .. ']')
  end
end
return accepted
