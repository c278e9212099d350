#!lua flags=allow-oom
-- Replace the mark of the store's archive, unless another process has changed it. This works on a
-- full Redis too, since archiving is what frees its memory.
--
-- KEYS     the mark
-- ARGV     the mark that was read ('' for none), the new mark
-- Returns  1 if the store now has the new mark, otherwise 0

local found = redis.call('GET', KEYS[1]) or ''
if found ~= ARGV[1] and found ~= ARGV[2] then
  return 0
end
redis.call('SET', KEYS[1], ARGV[2])
return 1
