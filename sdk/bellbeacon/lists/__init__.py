"""Reads organisers' lists from text, CSV, JSON and workbooks, and writes results as CSV."""
