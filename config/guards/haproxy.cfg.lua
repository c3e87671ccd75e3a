-- Asks forward-auth about the request, and leaves the answer in three variables.
local AUTH_REQUEST = "GET /%s HTTP/1.1\r\nHost: forward-auth\r\nConnection: close\r\n"
    .. "X-Forwarded-Method: %s\r\nX-Forwarded-Uri: %s\r\nAuthorization: %s\r\n\r\n"
-- forward-auth may wait 4.2 s for keys.
local TIMEOUT_SECS = 5
local MAX_UNANSWERED, MAX_SILENCE_SECS, PROBE_INTERVAL_SECS = 250, 1, 0.1

-- Each thread keeps its own counts.
local first = { port = 8222, unanswered = 0, asked_at = 0 }
local backup = { port = 8224, unanswered = 0, asked_at = 0 }

-- Each socket that fails costs a full garbage collection, which stalls HAProxy if thousands wait.
-- So an instance that has left many requests unanswered for a while is only probed, until it answers.
local function may_ask(gate)
    local clock = core.now()
    local now = clock.sec + clock.usec / 1e6
    local idle_secs = now - gate.asked_at
    if idle_secs > TIMEOUT_SECS then gate.unanswered = 0 end
    if gate.unanswered == 0 then gate.silent_since = now end
    local is_silent = gate.unanswered >= MAX_UNANSWERED and now - gate.silent_since > MAX_SILENCE_SECS
    if is_silent and idle_secs < PROBE_INTERVAL_SECS then return false end
    gate.unanswered, gate.asked_at = gate.unanswered + 1, now
    return true
end

-- The status line and the headers of the answer. nil if that instance is down, frozen or without keys.
local function ask(gate, request)
    if not may_ask(gate) then return end
    local socket = core.tcp()
    socket:settimeout(TIMEOUT_SECS)
    local answer = socket:connect("127.0.0.1", gate.port) and socket:send(request) and socket:receive("*a")
    socket:close()
    -- The close takes two turns of the scheduler. basil_yield waits for the second.
    core.yield()
    local head = answer and answer:match("^HTTP/1.1 %d%d%d .-\r\n\r\n")
    if not head then return end
    gate.unanswered = 0
    if head:sub(10, 12) ~= "503" then return head end
end

core.register_action("basil_forward_auth", { "http-req" }, function(txn)
    local f = txn.f
    local request = AUTH_REQUEST:format(f:be_name(), f:method(), f:pathq() or "none", f:req_fhdr("authorization") or "none")
    -- The check may be out of date, so it only sets the order. HAProxy 3.2 tries a closed port for 3 s.
    local likely, other = first, backup
    if txn:get_var("txn.basil_first_is_down") then likely, other = backup, first end
    local head = ask(likely, request) or ask(other, request)
    if not head then return end
    local caller = head:match("\r\nx%-spiffe%-id: (.-)\r\n")
    if caller then txn:set_var("txn.spiffe_id", caller) end
    local challenge = head:match("\r\nwww%-authenticate: (.-)\r\n")
    if challenge then txn:set_var("txn.basil_challenge", challenge) end
    txn:set_var("txn.basil_verdict", tonumber(head:sub(10, 12)))
end)

core.register_action("basil_yield", { "http-req" }, function() core.yield() end)
