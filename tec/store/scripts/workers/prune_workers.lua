#!lua flags=allow-oom
-- Remove workers, or only their favorites, unless they were written since survey_workers.lua ran.
--
-- KEYS    for each worker: candidates, favorites, view history, profile
-- ARGV    for each worker: their fingerprint in the survey; 1 to remove only favorites, else 0
-- Result  for each worker: 1 if nothing is left to remove, or 0 if they were kept

-- include fingerprint
-- include favorite_entries

-- Return the entries with no favorite left. A template that an event has changed keeps that event's
-- order, so that an older event that arrives later is still ignored.
local function cleared(stored)
  local entries = {}
  each_entry(stored, function(entry, template, _, number)
    if number >= 0 or #entry > SIZE then
      entries[#entries + 1] = struct.pack('<I4Bd', template, 0, number) .. entry:sub(SIZE + 1)
    end
  end)
  return table.concat(entries)
end

local result = {}
for n = 1, #KEYS / 4 do
  local own = {unpack(KEYS, 4 * n - 3, 4 * n)}
  local candidates, favorites = redis.call('GET', own[1]) or '', redis.call('GET', own[2]) or ''
  local unchanged = fingerprint(candidates, favorites) == ARGV[2 * n - 1]
  local gone
  if ARGV[2 * n] == '0' then
    gone = candidates == ''
    if unchanged then -- A worker with a profile is still served, and so keeps the rest.
      redis.call('UNLINK', unpack(own, 1, redis.call('EXISTS', own[4]) == 1 and 1 or 3))
    end
  else
    local left = cleared(favorites)
    gone = left == favorites
    if unchanged and left == '' then
      redis.call('UNLINK', own[2])
    elseif unchanged then
      redis.call('SET', own[2], left)
    end
  end
  result[n] = (unchanged or gone) and 1 or 0
end
return result
