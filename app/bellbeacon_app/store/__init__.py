"""One schema and one code path for PostgreSQL and SQLite; `dialects` holds what differs."""
