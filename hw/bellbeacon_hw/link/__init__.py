"""The encrypted link between the lab and the beacon."""
