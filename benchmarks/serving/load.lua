-- Sends requests drawn at random from a file with a method, a path and a body on each line, and prints the figures.
local requests, waiting = {}, 0

function init(arguments)
  waiting = tonumber(arguments[2])
  for line in io.lines(arguments[1]) do
    local method, path, body = line:match("^(%S+) (%S+) (.*)$")
    requests[#requests + 1] = wrk.format(method, path, nil, body ~= "" and body or nil)
  end
end

-- A busy server accepts one connection for each round of answers. The first requests wait, so that all get in first.
function delay()
  waiting = waiting - 1
  return waiting >= 0 and 20 or 0
end

function request()
  return requests[math.random(#requests)]
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format("figures %d %f %d %d %d %d", summary.requests, summary.duration,
    latency:percentile(50), latency:percentile(99), latency.max, failed))
end
