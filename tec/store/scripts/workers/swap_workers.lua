#!lua
-- Replace what is stored for workers, unless it has changed since it was read.
--
-- KEYS     for each worker: sync's memory, profile, favorites, blocks, candidates, view history
-- ARGV     for each worker: the first four values as they were read; the four new ones; 1 to
--          delete the last two keys, or 0. An empty value stands for a missing key.
-- Returns  for each worker: 1 if they were written, or 0 if they had changed

local result = {}
for n = 1, #KEYS / 6 do
  local keys, values = {unpack(KEYS, 6 * n - 5, 6 * n)}, {unpack(ARGV, 9 * n - 8, 9 * n)}
  local is_unchanged = true
  for at = 1, 4 do
    is_unchanged = is_unchanged and (redis.call('GET', keys[at]) or '') == values[at]
  end
  if is_unchanged then
    for at = 1, 4 do
      if values[at + 4] == '' then
        redis.call('DEL', keys[at])
      elseif values[at + 4] ~= values[at] then
        redis.call('SET', keys[at], values[at + 4])
      end
    end
    if values[9] == '1' then
      redis.call('UNLINK', keys[5], keys[6])
    end
  end
  result[n] = is_unchanged and 1 or 0
end
return result
