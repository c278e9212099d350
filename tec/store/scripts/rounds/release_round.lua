#!lua flags=allow-oom
-- Delete a closed round and its served lists, once the round has been archived.
--
-- KEYS  backlog, the round's served lists
-- ARGV  the round's number

if redis.call('HDEL', KEYS[1], ARGV[1]) == 1 then
  redis.call('UNLINK', KEYS[2])
end
