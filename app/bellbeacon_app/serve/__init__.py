"""`bellbeacon serve`: the processes, the HTTP server and the application that they run."""
