"""Where trials come from: simulators, recorded files, time taggers and the lab link."""
