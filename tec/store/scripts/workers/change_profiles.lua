#!lua
-- Change workers' profiles, which tec/store/encodings/profiles.py describes.
--
-- KEYS     for each worker: their profile
-- ARGV     for each worker: the new lines, where an empty one keeps the stored line; 1 to create a
--          missing profile, or 0 to leave it missing
-- Returns  for each worker: 1 if they have a profile now, and otherwise 0

local function lines_of(packed)
  local lines = {}
  for line in string.gmatch(packed .. '\n', '([^\n]*)\n') do
    lines[#lines + 1] = line
  end
  return lines
end

local result = {}
for n, key in ipairs(KEYS) do
  local stored, change = redis.call('GET', key), ARGV[2 * n - 1]
  if stored then
    local old, new = lines_of(stored), lines_of(change)
    for at, line in ipairs(new) do
      new[at] = line == '' and old[at] or line
    end
    change = table.concat(new, '\n')
  end
  result[n] = (stored or ARGV[2 * n] == '1') and redis.call('SET', key, change) and 1 or 0
end
return result
