-- Sends the tokens of a file in turn. The arguments are the file and where to begin.
local requests, sent = {}, 0

function init(args)
  for token in io.lines(args[1]) do
    wrk.headers.Authorization = "Bearer " .. token
    requests[#requests + 1] = wrk.format()
  end
  sent = tonumber(args[2])
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

dofile(debug.getinfo(1, "S").source:match("^@(.*/)") .. "report.lua")
