# Put POSTGRES_PASSWORD and any BELLBEACON_* settings in .env. See docs/operating-compose.md.
name: bellbeacon

x-beacon: &beacon
  build: .
  env_file: .env
  environment:
    BELLBEACON_DATABASE_URL: postgresql://beacon@database:5432/beacon
    # Apart from the URL, where some characters would have to be escaped.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
  depends_on:
    database:
      condition: service_healthy
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 15s

services:
  database:
    image: postgres:16
    user: postgres
    environment:
      POSTGRES_USER: beacon
      POSTGRES_DB: beacon
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the server that the image starts for its set-up has only a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=beacon]
      interval: 5s
      start_period: 60s
    restart: unless-stopped

  api:
    <<: *beacon
    command: [serve, --role=api]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8000/readyz", timeout=5)
      interval: 10s
      start_period: 30s

  worker:
    <<: *beacon
    command: [serve, --role=engine]
    # The signing key and the fork guard. No other container has them.
    volumes: ["worker:/var/lib/bellbeacon"]
    healthcheck:
      test: [CMD, bellbeacon, health]
      interval: 30s
      start_period: 60s

volumes:
  database:
  worker:
