#!lua
-- Create or change templates, and log the change for the processes that cache the catalog.
--
-- KEYS     templates, changes, head, change token, the times of the versions at which templates
--          joined, the time of each template's last change
-- ARGV     JSON rows of [id, market or "", active, place or false, attributes], where "" and false
--          keep a known template's value; "change" to change known templates, "keep" to leave them,
--          "recover" to leave them and count all earlier events of new ones, or "delete"; the
--          market for a new template that names none; a random number; the time in epoch seconds;
--          the time of the rows, which then change no template that was written later, or ""
-- Returns  how many templates were created, and how many were changed
--
-- A record is [id, index, market, active, reset version, place]. A place is "<lat> <lon>" or "".
-- If the template has attributes, an object of them follows. Each value is JSON text, so that Lua
-- does not round it, and a row removes one with "". A deleted template has the market "".
-- The id of a change is <version>-<random number>, so that a wiped or rolled-back store never
-- repeats an id that a process has cached.

local templates, changes, head, change_token, times, written = unpack(KEYS)
local mode, default_market, as_of = ARGV[2], ARGV[3], tonumber(ARGV[6])
local version = tonumber(string.match(redis.call('GET', head) or '0', '^%d+')) + 1
local size = redis.call('HLEN', templates)

-- Return the attributes with the given changes, or nil if none is left, and whether any differs.
local function merged(attributes, given)
  local differs = false
  for name, value in pairs(given) do
    differs = differs or value ~= (attributes[name] or '')
    attributes[name] = value ~= '' and value or nil
  end
  return next(attributes) and attributes or nil, differs
end

local records, created, has_joined = {}, 0, false
for _, row in ipairs(cjson.decode(ARGV[1])) do
  local id, market, active, place = row[1], row[2] ~= '' and row[2], row[3], row[4]
  local stored = redis.call('HGET', templates, id)
  local old, record = stored and cjson.decode(stored), nil
  local is_outdated = old and as_of and tonumber(redis.call('HGET', written, id) or 0) > as_of
  if mode == 'change' and not is_outdated then
    redis.call('HSET', written, id, as_of and ARGV[6] or ARGV[5])
  end
  if mode == 'delete' then
    record = old and old[3] == market and {id, old[2], '', false, version, ''}
  elseif not old or old[3] == '' then
    local index = old and old[2] or size
    size, created = math.max(size, index + 1), created + 1
    local reset_version = mode == 'recover' and 0 or version
    record = {id, index, market or default_market, active, reset_version, place or ''}
    record[7] = merged({}, row[5])
  elseif mode == 'change' and not is_outdated then
    local attributes, differs = merged(old[7] or {}, row[5])
    market, place = market or old[3], place or old[6]
    if market ~= old[3] or active ~= old[4] then
      record = {id, old[2], market, active, version, place, attributes}
    elseif differs or place ~= old[6] then
      record = {id, old[2], market, active, old[5], place, attributes}
    end
  end
  if record then
    has_joined = has_joined or (record[4] and record[5] == version)
    records[#records + 1] = cjson.encode(record)
    redis.call('HSET', templates, id, records[#records])
  end
end

if #records > 0 then
  local id = version .. '-' .. ARGV[4]
  local array = '[' .. table.concat(records, ',') .. ']'
  redis.call('XADD', changes, 'MAXLEN', 500, id, 'records', array)
  redis.call('MSET', head, id, change_token, id)
end
if has_joined then
  redis.call('ZADD', times, ARGV[5], version)
  redis.call('ZREMRANGEBYRANK', times, 0, -20001)
end
return {created, #records - created}
