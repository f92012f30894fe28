"""The models of request and response bodies, which also make the OpenAPI schema."""
