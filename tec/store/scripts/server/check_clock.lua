#!lua flags=allow-oom
-- Check a process's clock against Redis's, and Redis's against the store's last use. Record the
-- use if both pass, and otherwise the refusal.
--
-- KEYS     the clock's hash
-- ARGV     in seconds: the process's time; how far Redis's may differ; how long after the last use
--          it may be; how long before it; how long to keep a refusal. Then the process's host.
-- Returns  nothing, or the refusal as JSON: the host, its time, "redis" or "data", and that time

local key = KEYS[1]
local own, skew, after, before, kept = unpack(ARGV)
-- An expiry gives Redis's time. Permissions that deny TIME deny it in scripts too.
redis.call('HSETNX', key, 'refused_at', 0)
redis.call('EXPIRE', key, 60)
local now = redis.call('EXPIRETIME', key) - 60
redis.call('PERSIST', key)

local used_at, refused_at = unpack(redis.call('HMGET', key, 'used_at', 'refused_at'))
local idle, refusal = now - (used_at or now), nil
if math.abs(now - own) > tonumber(skew) then
  refusal = cjson.encode({ARGV[6], tonumber(own), 'redis', now})
elseif idle > tonumber(after) or -idle > tonumber(before) then
  refusal = cjson.encode({ARGV[6], tonumber(own), 'data', tonumber(used_at)})
end
if refusal then
  redis.call('HSET', key, 'refusal', refusal, 'refused_at', now)
  return refusal
end
redis.call('HSET', key, 'used_at', now)
if math.abs(now - refused_at) > tonumber(kept) then
  redis.call('HDEL', key, 'refusal')
end
