#!lua
-- Add or remove favorites. Of all changes to one worker and template, the highest order wins.
--
-- KEYS  for each change: the worker's favorites
-- ARGV  for each change: the template's index; its check number; 1 to add or 0 to remove; the
--       order; the most templates to keep
--
-- tec/store/encodings/favorites.py describes the entries. The latest to change is the last.

local SIZE, ORDER = 13, '\255\255\255\255\1'

-- Return where the first entry starts that has `needle` at byte `offset`.
local function find(entries, needle, offset)
  local at = string.find(entries, needle, 1 + offset, true)
  while at and (at - 1) % SIZE ~= offset do
    at = string.find(entries, needle, at + 1, true)
  end
  return at and at - offset
end

local function has_order_entry(entries, at)
  return string.sub(entries, at + SIZE, at + SIZE + 4) == ORDER
end

-- Return the order of the change that wrote an entry, or -1 if any change overrides the entry.
local function order_of(entries, at, check)
  local number = struct.unpack('<d', entries, at + 5)
  if number == check and has_order_entry(entries, at) then
    return (struct.unpack('<d', entries, at + SIZE + 5))
  end
  return math.max(number, -1)
end

local function is_full(entries, limit)
  if #entries < limit * SIZE then
    return false
  end
  local _, orders = string.gsub(entries, ORDER, '')
  return #entries / SIZE - orders >= limit
end

for i, key in ipairs(KEYS) do
  local template, check, favorite, order, limit = unpack(ARGV, 5 * i - 4, 5 * i)
  local entries = redis.call('GET', key) or ''
  local at = find(entries, struct.pack('<I4', template), 0)
  if not at or order_of(entries, at, tonumber(check)) < tonumber(order) then
    if not at and is_full(entries, tonumber(limit)) then
      at = find(entries, '\0', 4) or 1  -- Make room: the oldest removed one, else the oldest.
    end
    if at then
      local size = has_order_entry(entries, at) and 2 * SIZE or SIZE
      entries = string.sub(entries, 1, at - 1) .. string.sub(entries, at + size)
    end
    local entry = struct.pack('<I4Bd', template, favorite, check)
    redis.call('SET', key, entries .. entry .. ORDER .. struct.pack('<d', order))
  end
end
