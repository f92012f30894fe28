"""Verifying, auditing and mirroring, and the state that they keep between runs."""
