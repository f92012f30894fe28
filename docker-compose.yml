# Put POSTGRES_PASSWORD and any BELLBEACON_* settings in .env. See docs/guides/operate-a-beacon.md.
name: bellbeacon

x-beacon: &beacon
  build: .
  env_file: .env
  environment:
    BELLBEACON_DATABASE_URL: postgresql://beacon@database:5432/beacon
    # Apart from the URL, where some characters would have to be escaped.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    BELLBEACON_WATCH_MIRROR: /var/lib/bellbeacon-mirror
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
  # Unlike Docker's default driver, this one rotates the logs.
  logging: {driver: local}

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
    volumes: ["worker:/var/lib/bellbeacon", "mirror:/var/lib/bellbeacon-mirror:ro"]
    # A core dump would hold private bits.
    ulimits: { core: 0 }
    healthcheck:
      test: [CMD, bellbeacon, health]
      interval: 30s
      start_period: 60s

  mirror:
    <<: *beacon
    env_file: []
    environment: {}
    command:
      - mirror
      - http://api:8000
      - /var/lib/bellbeacon-mirror
      - --follow
      - --interval=1
      - --record-storage=2GiB
    volumes: ["mirror:/var/lib/bellbeacon-mirror"]

  backup:
    image: postgres:16
    user: postgres
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    command:
      - sh
      - -c
      - while true; do sh /backup.sh /var/lib/postgresql/data --dbname=postgresql://beacon@database:5432/beacon && sleep 86400 || sleep 3600; done
    # The image makes this folder for its user, so the volume is that user's too.
    volumes: ["backups:/var/lib/postgresql/data", "./deploy/backup.sh:/backup.sh:ro"]
    depends_on:
      worker:
        condition: service_healthy
    init: true
    restart: unless-stopped

volumes:
  backups:
  database:
  mirror:
  worker:
