"""The rules of the queue, with no I/O. The worker follows them, and the API forecasts by them."""
