#!/usr/bin/env bash
# Builds and runs the compose demo under a project name and ports of its own, and puts it through a
# failover, a loss of the readers' network and a restart. Needs Docker, Compose, curl and jq.
set -euo pipefail
cd "$(dirname "$0")/../.."

export COMPOSE_PROJECT_NAME=corkwatch-smoke PORT=18080 SECOND_PORT=18081 CORKWATCH_ADMIN_KEY=a-key-for-the-smoke-test
if docker compose version >/dev/null 2>&1; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" --profile failover "$@"; }
trap '(($? == 0)) || compose logs --tail 30; compose down --volumes' EXIT

# ask PORT PATH FILTER
ask() {
    curl --silent --fail --max-time 20 --header "Authorization: Bearer $CORKWATCH_ADMIN_KEY" \
        "http://127.0.0.1:$1/api/v1/$2" | jq --exit-status --raw-output "$3"
}

# expect WHAT SECONDS PORT PATH FILTER
expect() {
    local started=$SECONDS
    until ask "${@:3}" >/dev/null; do
        ((SECONDS - started < $2)) || { echo "FAILED within $2 s: $1" && exit 1; }
        sleep 1
    done
    echo "ok after $((SECONDS - started)) s: $1"
}

# readers PORT SECONDS CONDITION
readers() {
    expect "every reader has $3" "$2" "$1" readers ".items | length == 4 and all($3)"
}

samples_arrive() {
    expect "new samples arrive" 90 "$1" zones "[.items[].celsius_at | select(. > \"$(date -u +%FT%TZ)\")] | length == 4"
}

compose build
compose up --detach postgres corkwatch simulator
readers $PORT 300 '.state == "online"'
for verdict in ok watch exposed unknown; do
    expect "some bottles are $verdict" 120 $PORT "bottles?verdict=$verdict" '.items | length > 0'
done
samples_arrive $PORT
[ "$(compose exec -T corkwatch id -u)" != 0 ]
[ "$(docker inspect --format '{{.State.Health.Status}}' "$(compose ps --quiet corkwatch)")" = healthy ]
curl --silent --fail --location "http://127.0.0.1:$PORT/" | grep Corkwatch >/dev/null
compose exec -T corkwatch corkwatch backup /var/lib/corkwatch/smoke.backup

compose up --detach second
readers $SECOND_PORT 60 '.state == "online" and .instance == "first"'
compose kill corkwatch
readers $SECOND_PORT 30 '.state == "online" and .instance == "second"'
samples_arrive $SECOND_PORT

simulator=$(compose ps --quiet simulator)
docker network disconnect "${COMPOSE_PROJECT_NAME}_readers" "$simulator"
readers $SECOND_PORT 120 '.state == "offline" and .error != null'
expect "nobody is missing" 1 $SECOND_PORT 'bottles?status=missing' '.items == []'
docker network connect --alias simulator "${COMPOSE_PROJECT_NAME}_readers" "$simulator"
readers $SECOND_PORT 180 '.state == "online"'
samples_arrive $SECOND_PORT

bottle=$(ask $SECOND_PORT 'bottles?verdict=exposed' '.items[0].epc')
past="bottles/$bottle/verdict?as_of=$(date -u -d '1 minute ago' +%FT%TZ)"
history=$(ask $SECOND_PORT "$past" '.history')
compose down
compose up --detach postgres corkwatch
expect "a history survives down and up" 120 $PORT "$past" ".history == $history"
compose up --detach simulator
readers $PORT 300 '.state == "online"'
samples_arrive $PORT
echo "The compose demo works."
