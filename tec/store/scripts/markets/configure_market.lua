#!lua
-- Create a market if it is missing, and change its settings. Changing the policy restarts the
-- table. Setting the policy explicitly also deletes `own_policy`, the policy that the market would
-- have returned to after a rollout.
--
-- KEYS  state
-- ARGV  a new revision; the time in epoch seconds; 1 if the market should exist, so that its
--       state was lost if it does not; then for each setting: its field, its value as JSON, and 1
--       to overwrite the field or 0 to set it only if it is missing

-- include restart_policy
local state = KEYS[1]
if redis.call('EXISTS', state) == 0 then
  redis.call('HSET', state, 'round', 0, 'published_at', ARGV[2], 'events_after', '0-0')
  redis.call('HSET', state, 'life', ARGV[1])
  if ARGV[3] == '1' then
    redis.call('HSET', state, 'lost', 1)
  end
elseif ARGV[3] == '0' then
  redis.call('HDEL', state, 'lost')
end

local policy = redis.call('HGET', state, 'setting:policy')
local changed = false
for i = 4, #ARGV, 3 do
  local field, value = ARGV[i], ARGV[i + 1]
  local stored = redis.call('HGET', state, field)
  if not stored or (ARGV[i + 2] == '1' and stored ~= value) then
    redis.call('HSET', state, field, value)
    changed = true
  end
  if field == 'setting:policy' and ARGV[i + 2] == '1' then
    changed = redis.call('HDEL', state, 'own_policy') == 1 or changed
  end
end

if redis.call('HGET', state, 'setting:policy') ~= policy then
  restart_policy(state)
end
if changed then
  redis.call('HSET', state, 'stamp', ARGV[1])
end
