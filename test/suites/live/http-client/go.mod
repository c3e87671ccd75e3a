module example/http-client

go 1.26
