#!lua
-- Store offerings' states, and log each change with the state that it replaces, in one atomic step.
--
-- KEYS     the batch counter; the log of each market involved; the hashes that hold the offerings
-- ARGV     the number of logs; the most entries that a log may hold; the time in epoch ms; the
--          time before which a shift's start makes it history; a random number; JSON rows of
--          [number of its log, number of its key, offering id, state]; and the layout of a state
-- Returns  each row's outcome, which is the name of a field of the receipt, or "=" and the stored
--          template's id if the row names another; or nothing if a log is full
--
-- tec/store/encodings/offerings.py describes a state. An offering's field holds the state that was
-- counted, which a later change takes back. A state that is history changes no count, so it goes
-- into a second field, unless it replaces a state that is not history yet.

-- include next_id
local layout = cjson.decode(ARGV[7])
local at = layout.at
local LATEST_START, UPDATED, POSTED = at.latest_start_ms, at.updated_at_us, at.posted_at_ms
local TEMPLATE, LIFE, STARTS, HISTORY = at.template_id, at.life, at.starts_at_ms, at.is_history
local logs, limit = tonumber(ARGV[1]), tonumber(ARGV[2])
local now, history_before = tonumber(ARGV[3]), tonumber(ARGV[4])
local changes = {}
for log = 1, logs do
  if redis.call('XLEN', KEYS[1 + log]) >= limit then
    return {}
  end
  changes[log] = {}
end

local function is_same(old, new)
  for _, name in ipairs(layout.content) do
    local stored = old[at[name]]
    if stored == nil then -- The state was stored before the field existed.
      stored = layout.defaults[name] or false
    end
    if stored ~= new[at[name]] then
      return false
    end
  end
  return old[POSTED] == new[POSTED] and (new[HISTORY] or old[LIFE] == new[LIFE])
end

local function read(key, field)
  local stored = redis.call('HGET', key, field)
  return stored and cjson.decode(stored)
end

local function put(log, key, id, new)
  local history_field = layout.history_prefix .. id
  local counted, history = read(key, id), read(key, history_field)
  local old, field = counted, id
  if history and not (counted and counted[UPDATED] > history[UPDATED]) then
    old, field = history, history_field
  end
  new[POSTED] = new[POSTED] or (old and old[POSTED]) or now
  if old then
    if old[TEMPLATE] ~= new[TEMPLATE] then
      return '=' .. old[TEMPLATE]
    elseif new[UPDATED] < old[UPDATED] then
      return 'outdated'
    elseif is_same(old, new) then
      if old[UPDATED] ~= new[UPDATED] then
        old[UPDATED] = new[UPDATED]
        redis.call('HSET', key, field, cjson.encode(old))
      end
      return 'unchanged'
    end
    new[LATEST_START] = math.max(new[LATEST_START], old[LATEST_START])
  end
  if new[HISTORY] and not (counted and counted[STARTS] >= history_before) then
    redis.call('HSET', key, history_field, cjson.encode(new))
    table.insert(changes[log], cjson.encode({id, new, false}))
    return 'history'
  end
  if history then
    redis.call('HDEL', key, history_field)
  end
  redis.call('HSET', key, id, cjson.encode(new))
  table.insert(changes[log], cjson.encode({id, new, counted}))
  return old and 'updated' or 'created'
end

local outcomes = {}
for number, row in ipairs(cjson.decode(ARGV[6])) do
  outcomes[number] = put(row[1], KEYS[1 + logs + row[2]], row[3], row[4])
end

local batch = string.format('%d', redis.call('INCR', KEYS[1]))
for log = 1, logs do
  if #changes[log] > 0 then
    redis.call('XADD', KEYS[1 + log], next_id(KEYS[1 + log], ARGV[5]), 'batch', batch,
      'at', ARGV[3], 'offerings', '[' .. table.concat(changes[log], ',') .. ']')
  end
end
return outcomes
