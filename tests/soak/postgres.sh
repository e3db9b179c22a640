#!/bin/sh
# Usage: postgres.sh FOLDER|--find
# Runs pgbench on a cluster of its own in the folder, over a Unix socket, and prints what the
# tables then hold. With --find it only tells whether PostgreSQL is installed.
set -eu

for programs in /usr/lib/postgresql/*/bin; do PATH=$programs:$PATH; done
command -v initdb >/dev/null
[ "$1" != --find ] || exit 0

cd "$1"
PGHOST=$(mktemp -d "$1/cluster-XXXXXX")
export PGHOST PGPORT=5432 PGDATA="$PGHOST/data" PGDATABASE=postgres PGUSER=tester LC_ALL=C
initdb --no-sync --auth=trust --username="$PGUSER" >/dev/null
# Not through pg_ctl, so that it stays in this process group and ends with it.
postgres -k "$PGHOST" -c listen_addresses= -c fsync=off -c shared_buffers=16MB -c work_mem=64MB &
server=$!
trap 'kill -INT $server && wait $server' EXIT
until pg_isready --quiet; do
  kill -0 $server
  sleep 0.1
done

pgbench --initialize --quiet --scale=1
pgbench --client=4 --transactions=500 --random-seed=1
# Every transaction adds one amount to three tables, so a lost update divides by zero.
psql --no-psqlrc --tuples-only --no-align --set=ON_ERROR_STOP=1 <<'SQL'
select 1 / (sum(abalance) = (select sum(tbalance) from pgbench_tellers) and
            sum(abalance) = (select sum(delta) from pgbench_history))::int from pgbench_accounts;
select 'verified ' || md5(string_agg(a.aid || a.filler || b.abalance, '' order by md5(a.aid::text)))
from pgbench_accounts a join pgbench_accounts b on a.aid = 100001 - b.aid;
SQL
