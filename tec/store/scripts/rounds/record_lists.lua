#!lua
-- Record served lists in the open round, each with the time at which it was first served.
--
-- KEYS     for each market: the open round's served lists
-- ARGV     for each market: the most lists that a round may hold; the time in epoch ms; the
--          number of lists; the packed lists
-- Returns  1, or 0 if any market's round is full, in which case its lists were not recorded

local at, recorded = 1, 1
for _, served in ipairs(KEYS) do
  local limit, now, count = tonumber(ARGV[at]), ARGV[at + 1], tonumber(ARGV[at + 2])
  if redis.call('HLEN', served) < limit then
    for i = at + 3, at + 2 + count do
      redis.call('HSETNX', served, ARGV[i], now)
    end
  else
    recorded = 0
  end
  at = at + 3 + count
end
return recorded
