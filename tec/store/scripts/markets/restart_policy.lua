-- Make a market's policy start again. The table is set aside and not deleted, since its columns
-- about demand still hold.
local function restart_policy(state)
  local published = redis.call('HGET', state, 'table')
  if published then
    redis.call('HSET', state, 'former_table', published)
    redis.call('HDEL', state, 'table')
  end
end
