#!/usr/bin/env bash
# Makes local stand-ins for the three base images, for a machine that can pull none. Run it as root,
# with debootstrap and a Rust toolchain installed, and then:
#
#   images=$(tests/compose/stand-ins.sh) && eval "$images" && tests/compose/smoke.sh
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build() {
    docker build --quiet --network host --tag "stand-in/$1" --file - "$work/context" >&2
}

if ! docker image inspect stand-in/debian >/dev/null 2>&1; then
    debootstrap --variant=minbase bookworm "$work/root" >&2
    tar -C "$work/root" --exclude '*.deb' -c . | docker import - stand-in/debian >&2
fi

mkdir -p "$work/context"
cat >"$work/context/entrypoint" <<'SCRIPT'
#!/bin/sh -e
# As much of the official image's behaviour as docker-compose.yml relies on.
if [ ! -s "$PGDATA/PG_VERSION" ]; then
    echo "$POSTGRES_PASSWORD" >/tmp/password
    initdb --username "$POSTGRES_USER" --pwfile /tmp/password --encoding UTF8 --auth-host scram-sha-256
    echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
    echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
fi
exec postgres -c 'listen_addresses=*'
SCRIPT
build postgres <<'DOCKERFILE'
FROM stand-in/debian
RUN apt-get update && apt-get install --yes --no-install-recommends postgresql-15
ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin:/bin PGDATA=/var/lib/postgresql/data
RUN install -d -o postgres -m 700 $PGDATA
COPY entrypoint /entrypoint
USER postgres
STOPSIGNAL SIGINT
CMD ["sh", "-e", "/entrypoint"]
DOCKERFILE

cargo fetch --locked >&2
mkdir "$work/context/registry"
cp -a "${CARGO_HOME:-$HOME/.cargo}"/registry/{index,cache} "$work/context/registry"
mkdir "$work/context/toolchain"
cp -a "$(rustc --print sysroot)"/{bin,lib} "$work/context/toolchain"
build rust <<'DOCKERFILE'
FROM stand-in/debian
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
COPY toolchain /usr/local
COPY registry /usr/local/cargo/registry
ENV CARGO_HOME=/usr/local/cargo CARGO_NET_OFFLINE=true
DOCKERFILE

echo 'export RUST_IMAGE=stand-in/rust RUNTIME_IMAGE=stand-in/debian POSTGRES_IMAGE=stand-in/postgres'
