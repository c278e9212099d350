#!lua flags=allow-oom
-- Write string keys, which a full Redis would refuse outside a script.
--
-- KEYS  the keys to write
-- ARGV  their values

for i, key in ipairs(KEYS) do
  redis.call('SET', key, ARGV[i])
end
