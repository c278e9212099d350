#!lua
-- Replace workers' favorites and, optionally, their candidates.
--
-- KEYS  for each worker: candidates, favorites
-- ARGV  for each worker: the packed candidates, or "" to keep them; the favorites' packed indexes
--
-- A favorites entry is (index, is a favorite, order), as in change_favorites.lua. An entry that
-- came from an event keeps its order, so that an older event that arrives later is still ignored.
-- Other entries get order -1, which any event overrides.

for i = 1, #KEYS, 2 do
  local wanted, indexes = {}, ARGV[i + 1]
  for at = 1, #indexes, 4 do
    wanted[struct.unpack('<I4', indexes, at)] = true
  end

  local entries, stored = {}, redis.call('GET', KEYS[i + 1]) or ''
  for at = 1, #stored, 13 do
    local template, _, order = struct.unpack('<I4Bd', stored, at)
    if order >= 0 then
      entries[#entries + 1] = struct.pack('<I4Bd', template, wanted[template] and 1 or 0, order)
      wanted[template] = nil
    end
  end
  for template in pairs(wanted) do
    entries[#entries + 1] = struct.pack('<I4Bd', template, 1, -1)
  end

  if ARGV[i] ~= '' then
    redis.call('SET', KEYS[i], ARGV[i])
  end
  if #entries > 0 then
    redis.call('SET', KEYS[i + 1], table.concat(entries))
  else
    redis.call('DEL', KEYS[i + 1])
  end
end
