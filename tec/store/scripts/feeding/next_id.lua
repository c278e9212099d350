-- Return the id for a log's next entry: <the last id's first part + 1>-<random>. It depends on no
-- clock, and the random part keeps a log that lost its last entries from repeating their ids.
local function next_id(log, random)
  local last = 0
  if redis.call('EXISTS', log) == 1 then
    local info = redis.call('XINFO', 'STREAM', log)
    for at = 1, #info, 2 do
      if info[at] == 'last-generated-id' then
        last = tonumber(string.match(info[at + 1], '^%d+'))
      end
    end
  end
  return string.format('%d-%s', last + 1, random)
end
