#!lua flags=allow-oom
-- Delete, from one page of a hash, the offerings whose latest start is before a time.
--
-- KEYS     a hash of offerings
-- ARGV     the cursor; the time in epoch ms
-- Returns  the next cursor

local cursor, page = unpack(redis.call('HSCAN', KEYS[1], ARGV[1], 'COUNT', 1000))
for at = 1, #page, 2 do
  if tonumber(string.match(page[at + 1], '%d+')) < tonumber(ARGV[2]) then
    redis.call('HDEL', KEYS[1], page[at])
  end
end
return cursor
