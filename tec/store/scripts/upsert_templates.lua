#!lua
-- Create or change templates, and log the change for the processes that cache the catalog.
--
-- KEYS     templates, changes, head, change token
-- ARGV     JSON rows of [id, market or "", active, place or false], where "" and false keep a known
--          template's value; 1 to change known templates, or 0 to leave them; the market for a new
--          template that names none; a random number
-- Returns  how many templates were created, and how many were changed
--
-- A record is [id, index, market, active, reset version, place]. A place is "<lat> <lon>" or "".
-- The id of a change is <version>-<random number>, so that a wiped or rolled-back store never
-- repeats an id that a process has cached.

local templates, changes, head, change_token = unpack(KEYS)
local overwrite, default_market = ARGV[2] == '1', ARGV[3]
local version = tonumber(string.match(redis.call('GET', head) or '0', '^%d+')) + 1
local size = redis.call('HLEN', templates)

local records, created = {}, 0
for _, row in ipairs(cjson.decode(ARGV[1])) do
  local id, market, active, place = row[1], row[2] ~= '' and row[2], row[3], row[4]
  local stored = redis.call('HGET', templates, id)
  local record
  if not stored then
    record = {id, size + created, market or default_market, active, 0, place or ''}
    created = created + 1
  elseif overwrite then
    local old = cjson.decode(stored)
    market, place = market or old[3], place or old[6]
    if market ~= old[3] or active ~= old[4] then
      record = {id, old[2], market, active, version, place}
    elseif place ~= old[6] then
      record = {id, old[2], market, active, old[5], place}
    end
  end
  if record then
    records[#records + 1] = cjson.encode(record)
    redis.call('HSET', templates, id, records[#records])
  end
end

if #records > 0 then
  local id = version .. '-' .. ARGV[4]
  redis.call('XADD', changes, 'MAXLEN', 500, id, 'records', '[' .. table.concat(records, ',') .. ']')
  redis.call('MSET', head, id, change_token, id)
end
return {created, #records - created}
