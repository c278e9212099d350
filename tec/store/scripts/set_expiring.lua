#!lua
-- Write strings that expire.
--
-- KEYS  the strings
-- ARGV  for each: its value; its life in seconds

for i, key in ipairs(KEYS) do
  redis.call('SET', key, ARGV[2 * i - 1], 'EX', ARGV[2 * i])
end
