#!lua flags=no-writes
-- Read a market's state at one instant.
--
-- KEYS     state
-- ARGV     1 to include the large fields, such as the table, or 0
-- Returns  fields and values, alternating; nothing for an unknown market

local LARGE = {table = true, former_table = true, trail = true, days = true}
local flat = {}
for _, field in ipairs(redis.call('HKEYS', KEYS[1])) do
  if not LARGE[field] or ARGV[1] == '1' then
    flat[#flat + 1] = field
    flat[#flat + 1] = redis.call('HGET', KEYS[1], field)
  end
end
return flat
