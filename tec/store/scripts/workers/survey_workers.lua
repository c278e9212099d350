#!lua flags=no-writes
-- Say what a prune needs to know of each worker, without sending their candidates.
--
-- KEYS    for each worker: candidates, favorites
-- Result  for each worker: the market in their candidates' header, or ""; their packed favorites;
--         their fingerprint

-- include fingerprint

local result = {}
for i = 1, #KEYS, 2 do
  local candidates, favorites = redis.call('GET', KEYS[i]) or '', redis.call('GET', KEYS[i + 1]) or ''
  local market = candidates == '' and '' or struct.unpack('<I2c0', candidates, 5)
  result[#result + 1] = {market, favorites, fingerprint(candidates, favorites)}
end
return result
