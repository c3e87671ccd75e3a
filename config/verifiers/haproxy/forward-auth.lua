-- Asks forward-auth about the request's token, and leaves the answer in two variables.
core.register_action("forward_auth", { "http-req" }, function(txn)
    local headers = { authorization = { txn.f:req_fhdr("authorization") or "none" } }
    local answer = core.httpclient():get({ url = "http://127.0.0.1:8220/", headers = headers, timeout = 5000 })
    if answer.status == 200 then
        txn:set_var("txn.spiffe_id", answer.headers["x-spiffe-id"][0])
    end
    txn:set_var("txn.verdict", answer.status)
end)
