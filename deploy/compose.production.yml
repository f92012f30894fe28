# Turns on drand and witnesses, on top of docker-compose.yml. See docs/guides/operate-a-beacon.md.
x-production: &production
  environment:
    BELLBEACON_DRAND: quicknet
    BELLBEACON_WITNESSES: /etc/bellbeacon/witnesses.policy
  # Compose starts this path at the folder of the first file.
  volumes: ["./deploy/witnesses.policy:/etc/bellbeacon/witnesses.policy:ro"]

services:
  api: *production
  worker: *production
