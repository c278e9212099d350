-- Ask for the lists of workers drawn at random, and print the run's figures as one line of JSON.
--
-- Arguments: the number of workers; a seed; a path to GET or JSON to POST, with %d for each worker.

local workers, template

function init(args)
  workers, template = tonumber(args[1]), args[3]
  math.randomseed(tonumber(args[2]))
end

function request()
  local text = string.gsub(template, '%%d', function() return math.random(0, workers - 1) end)
  if string.sub(text, 1, 1) == '/' then
    return wrk.format('GET', text)
  end
  return wrk.format('POST', nil, {['Content-Type'] = 'application/json'}, text)
end

function done(summary, latency)
  local errors = 0
  for _, count in pairs(summary.errors) do
    errors = errors + count
  end
  print(string.format('{"per_second": %f, "median_ms": %f, "errors": %d}',
    summary.requests / summary.duration * 1e6, latency:percentile(50) / 1e3, errors))
end
