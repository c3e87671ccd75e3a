-- Asks forward-auth about the request, and leaves the answer in three variables.
local FIRST, BACKUP = 8222, 8224
local AUTH_REQUEST = "GET /%s HTTP/1.1\r\nHost: forward-auth\r\nConnection: close\r\n"
    .. "X-Forwarded-Method: %s\r\nX-Forwarded-Uri: %s\r\nAuthorization: %s\r\n\r\n"

-- The status line and the headers of the answer. nil if that instance is down, frozen or without keys.
local function ask(port, request)
    local socket = core.tcp()
    -- forward-auth may wait 4.2 s for keys.
    socket:settimeout(5)
    local answer = socket:connect("127.0.0.1", port) and socket:send(request) and socket:receive("*a")
    socket:close()
    -- The close takes two turns of the scheduler. basil_yield waits for the second.
    core.yield()
    local head = answer and answer:match("^HTTP/1.1 %d%d%d .-\r\n\r\n")
    if head and head:sub(10, 12) ~= "503" then return head end
end

core.register_action("basil_forward_auth", { "http-req" }, function(txn)
    local f = txn.f
    local request = AUTH_REQUEST:format(f:be_name(), f:method(), f:pathq() or "none", f:req_fhdr("authorization") or "none")
    -- The check may be out of date, so it only sets the order. HAProxy 3.2 tries a closed port for 3 s.
    local likely, other = FIRST, BACKUP
    if txn:get_var("txn.basil_first_is_down") then likely, other = BACKUP, FIRST end
    local head = ask(likely, request) or ask(other, request)
    if not head then return end
    local caller = head:match("\r\nx%-spiffe%-id: (.-)\r\n")
    if caller then txn:set_var("txn.spiffe_id", caller) end
    local challenge = head:match("\r\nwww%-authenticate: (.-)\r\n")
    if challenge then txn:set_var("txn.basil_challenge", challenge) end
    txn:set_var("txn.basil_verdict", tonumber(head:sub(10, 12)))
end)

core.register_action("basil_yield", { "http-req" }, function() core.yield() end)
