"""The queue's rules, without I/O. The worker follows them, and the API predicts waits from them."""
