#!lua
-- Add or remove favorites or blocks. Of all changes to one worker and template, the highest order
-- wins. Return, for each change, 1 if it was refused for lack of room, 2 if it neither added nor
-- removed the template, and otherwise 0.
--
-- KEYS  for each list: a worker's favorites or blocks
-- ARGV  for each list: its changes; the highest stored order that is not in the future; the most
--       templates to keep; 1 to drop the oldest template to make room, or 0 to refuse the change
--
-- A change is the entry to store, followed by its order entry. The entry that changed latest is the
-- last. Each list is read once and written once, however many changes it has.

-- include favorite_entries

-- Return the order of the change that wrote an entry, or -1 if any change overrides the entry.
-- An older release stored times in the future as they were given.
local function order_of(entry, check, present)
  local number = struct.unpack('<d', entry, 6)
  if number == check and #entry > SIZE then
    number = struct.unpack('<d', entry, SIZE + 6)
  end
  return number > present and -1 or math.max(number, -1)
end

local refused = {}

local function change_list(key, changes, present, limit, drops)
  -- Entries by position, oldest first. One that is taken out becomes '', so that none moves.
  local entries, position_of, removed = {}, {}, {}
  local last, size, held, oldest, oldest_removed = 0, 0, 0, 1, 1

  local function append(entry, template, kept)
    last, size, held = last + 1, size + 1, held + kept
    entries[last], position_of[template] = entry, last
    if kept == 0 then
      removed[#removed + 1] = last
    end
  end

  -- Return the position to give up for a new entry: the oldest removed one, else the oldest.
  local function spare()
    while entries[removed[oldest_removed]] == '' do
      oldest_removed = oldest_removed + 1
    end
    while entries[oldest] == '' do
      oldest = oldest + 1
    end
    return removed[oldest_removed] or (drops and oldest)
  end

  each_entry(redis.call('GET', key) or '', append)
  local last_stored = last
  for from = 1, #changes, 2 * SIZE do
    local template, added, check, _, _, order = struct.unpack('<I4BdI4Bd', changes, from)
    local own = position_of[template]
    own = entries[own] ~= '' and own
    local is_later = not own or order_of(entries[own], check, present) < order
    local was_added = own and string.byte(entries[own], 5) or 0
    local grows = added > was_added
    local lacks_room = is_later and grows and not drops and held >= limit
    refused[#refused + 1] = lacks_room and 1 or (is_later and added ~= was_added) and 0 or 2
    if is_later and not lacks_room then
      local out = own or (size >= limit and spare())
      if out then
        entries[out], size, held = '', size - 1, held - string.byte(entries[out], 5)
      end
      append(string.sub(changes, from, from + 2 * SIZE - 1), template, added)
    end
  end
  if last > last_stored then
    redis.call('SET', key, table.concat(entries))
  end
end

for i, key in ipairs(KEYS) do
  local changes, present, limit, drops = unpack(ARGV, 4 * i - 3, 4 * i)
  change_list(key, changes, tonumber(present), tonumber(limit), drops == '1')
end
return refused
