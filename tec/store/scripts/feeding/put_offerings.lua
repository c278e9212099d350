#!lua
-- Store offerings' states, and log each change with the state that it replaces, in one atomic step.
--
-- KEYS     the batch counter; the log of each market involved; the hashes that hold the offerings
-- ARGV     the number of logs; the most entries that a log may hold; the time in epoch ms; the
--          time before which a shift's start makes it history; a random number; JSON rows of
--          [number of its log, number of its key, offering id, state]; the layout of a state; and a
--          JSON object that gives, for each template that an offering may leave, its log or 0
-- Returns  each row's outcome, which is the name of a field of the receipt; or nothing if a log is
--          full. A row that leaves any other template is not stored, nor are the offering's later
--          rows. Their outcome is "=" and the id of that template.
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
local logs_of, waiting = cjson.decode(ARGV[8]), {}
local changes, departures = {}, {}
for log = 1, logs do
  if redis.call('XLEN', KEYS[1 + log]) >= limit then
    return {}
  end
  changes[log], departures[log] = {}, {}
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

-- Tell the market that an offering leaves, by a state that cancels it there.
local function log_departure(log, id, old, is_counted)
  local gone = {unpack(old)}
  gone[at.cancelled], gone[HISTORY] = true, old[HISTORY] or not is_counted
  table.insert(departures[log], cjson.encode({id, gone, is_counted and old}))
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
    if new[UPDATED] < old[UPDATED] then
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
  local is_counted = not new[HISTORY] or (counted and counted[STARTS] >= history_before)
  local left = is_counted and counted or old
  if left and left[TEMPLATE] ~= new[TEMPLATE] then
    local old_log = logs_of[left[TEMPLATE]]
    if not old_log then
      waiting[id] = '=' .. left[TEMPLATE]
      return waiting[id]
    elseif old_log ~= 0 and old_log ~= log then
      log_departure(old_log, id, left, is_counted and left == counted)
    end
  end
  if not is_counted then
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
  outcomes[number] = waiting[row[3]] or put(row[1], KEYS[1 + logs + row[2]], row[3], row[4])
end

local batch = string.format('%d', redis.call('INCR', KEYS[1]))
local function append(log, rows, received, ...)
  if #rows > 0 then
    redis.call('XADD', KEYS[1 + log], next_id(KEYS[1 + log], ARGV[5]), 'batch', batch,
      'at', string.format('%d', received), 'offerings', '[' .. table.concat(rows, ',') .. ']', ...)
  end
end
for log = 1, logs do
  append(log, changes[log], now)
  -- A millisecond earlier, so that the archive's latest state is the one in the new market.
  append(log, departures[log], now - 1, 'departures', 1)
end
return outcomes
