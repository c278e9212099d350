-- Return a text that changes whenever a worker's packed candidates or favorites change.
local function fingerprint(candidates, favorites)
  return string.sub(redis.sha1hex(redis.sha1hex(candidates) .. favorites), 1, 16)
end
