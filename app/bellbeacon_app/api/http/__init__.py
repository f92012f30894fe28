"""HTTP plumbing: error responses, limits on clients, proxies and cache headers."""
