-- Asks forward-auth about the request, and leaves the answer in three variables. It uses a plain
-- socket, since HAProxy's HTTP client tries a frozen server four times before it gives up.
local QUESTION = "GET /%s HTTP/1.1\r\nHost: forward-auth\r\nConnection: close\r\n"
    .. "X-Forwarded-Method: %s\r\nX-Forwarded-Uri: %s\r\nAuthorization: %s\r\n\r\n"

-- The head of the answer, or nil.
local function ask(port, question)
    local socket = core.tcp()
    -- forward-auth may wait 4.2 s for keys.
    socket:settimeout(5)
    local answer = socket:connect("127.0.0.1", port) and socket:send(question) and socket:receive("*a")
    socket:close()
    return answer and answer:match("^HTTP/1.1 %d%d%d .-\r\n\r\n")
end

core.register_action("basil_forward_auth", { "http-req" }, function(txn)
    local f = txn.f
    local question = QUESTION:format(f:be_name(), f:method(), f:pathq() or "none", f:req_fhdr("authorization") or "none")
    local head = ask(8222, question)
    if not head or head:sub(10, 12) == "503" then head = ask(8224, question) end
    if not head then return end
    for name, variable in pairs({ ["x%-spiffe%-id"] = "txn.spiffe_id", ["www%-authenticate"] = "txn.basil_challenge" }) do
        local value = head:match("\r\n" .. name .. ": (.-)\r\n")
        if value then txn:set_var(variable, value) end
    end
    txn:set_var("txn.basil_verdict", tonumber(head:sub(10, 12)))
end)
