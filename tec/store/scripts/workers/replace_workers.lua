#!lua
-- Replace workers' favorites or blocks and, optionally, their candidates.
--
-- KEYS  for each worker: candidates; favorites or blocks
-- ARGV  for each worker: the packed candidates, or "" to keep them; the new entries
--
-- A template that an event has changed keeps that event's order, so that an older event that
-- arrives later is still ignored. A new entry that comes with an order of its own keeps that one.

-- include favorite_entries

for i = 1, #KEYS, 2 do
  local wanted, new = {}, ARGV[i + 1]
  for at = 1, #new, SIZE do
    local size = has_order_entry(new, at) and 2 * SIZE or SIZE
    wanted[struct.unpack('<I4', new, at)] = string.sub(new, at, at + size - 1)
  end
  wanted[0xFFFFFFFF] = nil

  local entries, stored = {}, redis.call('GET', KEYS[i + 1]) or ''
  for at = 1, #stored, SIZE do
    local template, _, number = struct.unpack('<I4Bd', stored, at)
    local order = string.sub(stored, at + SIZE, at + 2 * SIZE - 1)
    if number >= 0 then
      order = ORDER .. struct.pack('<d', number)
    end
    if template ~= 0xFFFFFFFF and string.sub(order, 1, 5) == ORDER then
      local removed = struct.pack('<I4Bd', template, 0, number)
      local entry = wanted[template] or removed
      entries[#entries + 1] = #entry > SIZE and entry or entry .. order
      wanted[template] = nil
    end
  end
  for _, entry in pairs(wanted) do
    entries[#entries + 1] = entry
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
