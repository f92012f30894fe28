"""The public web site: pages rendered on the server, and checked again in the browser."""
