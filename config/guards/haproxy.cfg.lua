-- Asks forward-auth about the request, through the section basil_forward_auth, and leaves the answer
-- in three variables.
local AUTH_REQUEST = "GET /%s HTTP/1.1\r\nHost: forward-auth\r\nConnection: close\r\n"
    .. "X-Forwarded-Method: %s\r\nX-Forwarded-Uri: %s\r\nAuthorization: %s\r\n\r\n"

-- The status line and the headers of the answer, or nil.
local function ask(request)
    local socket = core.tcp()
    -- Time for that section to try both instances.
    socket:settimeout(12)
    local answer = socket:connect("127.0.0.1", 8227) and socket:send(request) and socket:receive("*a")
    socket:close()
    return answer and answer:match("^HTTP/1.1 %d%d%d .-\r\n\r\n")
end

core.register_action("basil_forward_auth", { "http-req" }, function(txn)
    local f = txn.f
    local head = ask(AUTH_REQUEST:format(f:be_name(), f:method(), f:pathq() or "none", f:req_fhdr("authorization") or "none"))
    if not head then return end
    local caller = head:match("\r\nx%-spiffe%-id: (.-)\r\n")
    if caller then txn:set_var("txn.spiffe_id", caller) end
    local challenge = head:match("\r\nwww%-authenticate: (.-)\r\n")
    if challenge then txn:set_var("txn.basil_challenge", challenge) end
    txn:set_var("txn.basil_verdict", tonumber(head:sub(10, 12)))
end)
