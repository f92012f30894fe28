"""Verifying, auditing and mirroring, and what they remember between runs."""
