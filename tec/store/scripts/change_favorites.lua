#!lua
-- Add or remove favorites. For each worker and template, the change with the highest order wins.
-- The order is a number that the caller derives from the time of the change.
--
-- KEYS  for each change: the worker's favorites
-- ARGV  for each change: template index; 1 to add or 0 to remove; order; the most entries to keep
--
-- An entry is 13 bytes: (index, is a favorite, order). The most recently changed entry is last.

local SIZE = 13

-- Return the start of the first entry that has `needle` at byte `offset`, or nil if none does.
local function find(entries, needle, offset)
  local at = string.find(entries, needle, 1 + offset, true)
  while at and (at - 1) % SIZE ~= offset do
    at = string.find(entries, needle, at + 1, true)
  end
  return at and at - offset
end

for i, key in ipairs(KEYS) do
  local template, favorite, order, limit = unpack(ARGV, 4 * i - 3, 4 * i)
  local entries = redis.call('GET', key) or ''
  local at = find(entries, struct.pack('<I4', template), 0)
  if not at or struct.unpack('<d', entries, at + 5) < tonumber(order) then
    if not at and #entries >= limit * SIZE then
      at = find(entries, '\0', 4) or 1  -- Evict the oldest removed entry, else the oldest entry.
    end
    if at then
      entries = string.sub(entries, 1, at - 1) .. string.sub(entries, at + SIZE)
    end
    redis.call('SET', key, entries .. struct.pack('<I4Bd', template, favorite, order))
  end
end
