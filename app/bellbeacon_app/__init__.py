"""The service: storage, worker, HTTP API, web pages and command line."""
