"""Turns waiting requests and one source of trials into pulses. Start reading at `worker`."""
