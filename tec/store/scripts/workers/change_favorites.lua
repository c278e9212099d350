#!lua
-- Add or remove favorites or blocks. Of all changes to one worker and template, the highest order
-- wins. Return, for each change, 1 if it was refused for lack of room, and otherwise 0.
--
-- KEYS  for each change: the worker's favorites or blocks
-- ARGV  for each change: the template's index; its check number; 1 to add or 0 to remove; the
--       order; the highest stored order that is not in the future; the most templates to keep;
--       1 to drop the oldest template to make room, or 0 to refuse the change
--
-- The entry that changed latest is the last.

-- include favorite_entries

-- Return where the first entry starts that has `needle` at byte `offset`.
local function find(entries, needle, offset)
  local at = string.find(entries, needle, 1 + offset, true)
  while at and (at - 1) % SIZE ~= offset do
    at = string.find(entries, needle, at + 1, true)
  end
  return at and at - offset
end

-- Return the order of the change that wrote an entry, or -1 if any change overrides the entry.
-- An older release stored times in the future as they were given.
local function order_of(entries, at, check, present)
  local number = struct.unpack('<d', entries, at + 5)
  if number == check and has_order_entry(entries, at) then
    number = struct.unpack('<d', entries, at + SIZE + 5)
  end
  return number > present and -1 or math.max(number, -1)
end

local function is_full(entries, limit)
  if #entries < limit * SIZE then
    return false
  end
  local _, orders = string.gsub(entries, ORDER, '')
  return #entries / SIZE - orders >= limit
end

-- How many templates each key holds, not counting removed ones. Only long keys are counted.
local counts = {}

local function has_room(key, entries, limit)
  if #entries < limit * SIZE then
    return true
  end
  if not counts[key] then
    local count = 0
    for at = 1, #entries, SIZE do
      if string.byte(entries, at + 4) == 1 and string.sub(entries, at, at + 4) ~= ORDER then
        count = count + 1
      end
    end
    counts[key] = count
  end
  return counts[key] < limit
end

local refused = {}
for i, key in ipairs(KEYS) do
  local template, check, added, order, present, limit, drops = unpack(ARGV, 7 * i - 6, 7 * i)
  local entries = redis.call('GET', key) or ''
  local at = find(entries, struct.pack('<I4', template), 0)
  refused[i] = 0
  if not at or order_of(entries, at, tonumber(check), tonumber(present)) < tonumber(order) then
    local growth = tonumber(added) - (at and string.byte(entries, at + 4) or 0)
    if drops == '0' and growth > 0 and not has_room(key, entries, tonumber(limit)) then
      refused[i] = 1
    else
      if not at and is_full(entries, tonumber(limit)) then
        -- Make room: the oldest removed one, else the oldest.
        at = find(entries, '\0', 4) or (drops == '1' and 1)
      end
      if at then
        local size = has_order_entry(entries, at) and 2 * SIZE or SIZE
        entries = string.sub(entries, 1, at - 1) .. string.sub(entries, at + size)
      end
      local entry = struct.pack('<I4Bd', template, added, check)
      redis.call('SET', key, entries .. entry .. ORDER .. struct.pack('<d', order))
      counts[key] = counts[key] and counts[key] + growth
    end
  end
end
return refused
