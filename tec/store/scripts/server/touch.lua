#!lua flags=allow-oom
-- Write a key and delete it again, so that a WAIT after it covers all that the master has done.
--
-- KEYS  a key that nothing else uses

redis.call('SET', KEYS[1], 1)
redis.call('DEL', KEYS[1])
