-- Sends the bodies in a file, one a line, round and round, and prints the totals as JSON.
local prepared, sent = {}, 0

function init(args)
   for body in io.lines(args[1]) do
      prepared[#prepared + 1] = wrk.format("POST", nil, nil, body)
   end
end

function request()
   sent = sent + 1
   return prepared[sent % #prepared + 1]
end

function done(summary, latency)
   local e = summary.errors
   io.write(string.format(
      '{"answers": %d, "seconds": %f, "errors": %d, "median_ms": %f, "p99_ms": %f}\n',
      summary.requests, summary.duration / 1e6, e.connect + e.read + e.write + e.status + e.timeout,
      latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
end
