#!lua flags=no-writes
-- Say how many bytes are stored for each of several calls.
--
-- KEYS     for each call: its keys, which are strings
-- ARGV     for each call: the number of its keys
-- Returns  for each call: the sum of their lengths

local lengths, key = {}, 0
for call, count in ipairs(ARGV) do
  lengths[call] = 0
  for _ = 1, tonumber(count) do
    key = key + 1
    lengths[call] = lengths[call] + redis.call('STRLEN', KEYS[key])
  end
end
return lengths
