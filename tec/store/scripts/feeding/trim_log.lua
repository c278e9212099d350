#!lua flags=allow-oom
-- Delete some of a log's entries before a marker. If a failover took the marker, delete none: the
-- entries with lower ids may then be newer than it.
--
-- KEYS     log
-- ARGV     the marker's stream id
-- Returns  1 if there may be more to delete, else 0

if #redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1]) == 0 then
  return 0
end
if redis.call('XTRIM', KEYS[1], 'MINID', '~', ARGV[1], 'LIMIT', 200) > 0 then
  return 1
end
redis.call('XTRIM', KEYS[1], 'MINID', ARGV[1])
return 0
