"""Backups, the check of stored data, and restoring or repairing it from a mirror."""
