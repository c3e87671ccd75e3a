-- Asks forward-auth about the request's token, and leaves the answer in three variables.
core.register_action("forward_auth", { "http-req" }, function(txn)
    local url = txn:get_var("txn.forward_auth_url") or "http://127.0.0.1:8220/"
    local headers = { authorization = { txn.f:req_fhdr("authorization") or "none" } }
    local answer = core.httpclient():get({ url = url, headers = headers, timeout = 5000 })
    for name, variable in pairs({ ["x-spiffe-id"] = "txn.spiffe_id", ["www-authenticate"] = "txn.challenge" }) do
        if answer.headers and answer.headers[name] then txn:set_var(variable, answer.headers[name][0]) end
    end
    txn:set_var("txn.verdict", answer.status)
end)
