#!lua
-- Write string keys that expire.
--
-- KEYS  the keys to write
-- ARGV  for each key: its value; its time to live in seconds

for i, key in ipairs(KEYS) do
  redis.call('SET', key, ARGV[2 * i - 1], 'EX', ARGV[2 * i])
end
