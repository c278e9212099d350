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
  local wanted, entries = {}, {}
  each_entry(ARGV[i + 1], function(entry, template)
    wanted[template] = entry
  end)
  each_entry(redis.call('GET', KEYS[i + 1]) or '', function(stored, template, _, number)
    if number >= 0 or #stored > SIZE then
      local entry = wanted[template] or struct.pack('<I4Bd', template, 0, number)
      if #entry == SIZE then
        entry = entry .. (number >= 0 and ORDER .. struct.pack('<d', number) or stored:sub(SIZE + 1))
      end
      entries[#entries + 1], wanted[template] = entry, nil
    end
  end)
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
