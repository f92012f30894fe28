#!/bin/sh
# backup.sh FOLDER CONNECTION_OPTIONS...: dump the database into FOLDER, and keep the last seven.
set -eu
umask 077
cd "$1"
shift
trap 'rm -f partial' EXIT

fail() {
    echo "backup.sh: $1; no dump was replaced" >&2
    exit 1
}

sql() {
    statement=$1
    shift
    psql --no-psqlrc --quiet --tuples-only --no-align --command="$statement" "$@"
}

# The index and hash of each pulse in a dump.
pulses() {
    pg_restore --data-only --table=pulses --file=- "$1" | awk -F '\t' 'NF == 5 { print $1, $4 }'
}

newest_first() {
    find . -maxdepth 1 -name 'beacon-*.dump' | sort -r
}

# The folder may share its disk with the database, which must keep room to work.
rm -f partial
size_kb=$(sql "SELECT pg_database_size(current_database()) / 1024" "$@")
free_kb=$(df -Pk . | awk 'NR == 2 { print $4 }')
[ "$free_kb" -gt $((2 * size_kb)) ] || fail "the disk has less than twice the database's size free"

# A dump gets its name only once it is complete and checked.
pg_dump --format=custom --file=partial "$@"
previous=$(newest_first | head -n 1)
last=$([ -z "$previous" ] || pulses "$previous" | sort -n | tail -n 1)
if [ -z "$last" ]; then
    pulses partial | grep -q . || fail "the database has no pulses"
else
    pulses partial | grep -qxF "$last" ||
        fail "the database lacks pulse ${last% *} of $previous. For a new chain, move the old dumps away"
fi
sync partial
mv partial "beacon-$(date -u +%F).dump"
sync .

# Only the older dumps may have what is damaged in this one.
damaged=$(sql "SELECT count(*) FROM damage" "$@")
[ "$damaged" != 0 ] || newest_first | tail -n +8 | xargs rm -f

# The beacon reports this time in /metrics.
sql "INSERT INTO totals VALUES ('backup_ms', extract(epoch FROM now()) * 1000)
     ON CONFLICT (name) DO UPDATE SET value = excluded.value" "$@"
