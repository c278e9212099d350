#!lua flags=no-writes
-- Read a market's state at one instant.
--
-- KEYS     state
-- ARGV     1 to include the table and the trail, which are large, or 0
-- Returns  fields and values, alternating; nothing for an unknown market

local flat = {}
for _, field in ipairs(redis.call('HKEYS', KEYS[1])) do
  if (field ~= 'table' and field ~= 'trail') or ARGV[1] == '1' then
    flat[#flat + 1] = field
    flat[#flat + 1] = redis.call('HGET', KEYS[1], field)
  end
end
return flat
