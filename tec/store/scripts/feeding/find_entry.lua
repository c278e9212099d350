#!lua flags=no-writes
-- Find the first of some entries that a log still holds.
--
-- KEYS     log
-- ARGV     stream ids
-- Returns  that entry's id, or "0-0" if the log holds none of them

for _, id in ipairs(ARGV) do
  if #redis.call('XRANGE', KEYS[1], id, id) > 0 then
    return id
  end
end
return '0-0'
