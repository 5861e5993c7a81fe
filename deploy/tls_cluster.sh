#!/usr/bin/env bash
# A Dask cluster with mutual TLS on plain hosts. Every host needs the same riskbatch, and a copy of DIR.
#
#   tls_cluster.sh certificates DIR                    once; then move DIR/ca.key somewhere safe
#   tls_cluster.sh scheduler DIR HOST [PORT [HEALTH]]  HOST is the address to listen on; HEALTH is a port for /health
#   tls_cluster.sh worker DIR HOST SCHEDULER [COUNT]   SCHEDULER is tls://HOST:PORT
#   tls_cluster.sh client DIR COMMAND...               runs a command with the client's certificate
set -euo pipefail
role=${1:?see the head of this file}
folder=${2:?name the folder of the certificates}
shift 2

if [ "$role" = certificates ]; then
    umask 077
    mkdir -p "$folder"
    cd "$folder"
    [ ! -e ca.pem ] || { echo "$folder already has certificates" >&2; exit 1; }
    key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 825)
    openssl req -x509 "${key[@]}" -subj /CN=riskbatch-ca -keyout ca.key -out ca.pem \
        -addext keyUsage=critical,keyCertSign
    for name in scheduler worker client; do
        openssl req -x509 "${key[@]}" -subj "/CN=riskbatch-$name" -keyout "$name.key" -out "$name.pem" \
            -CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE
    done
    exit
fi

export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False  # it only feeds the dashboard
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$folder/ca.pem
export "DASK_DISTRIBUTED__COMM__TLS__${role^^}__CERT=$folder/$role.pem"
export "DASK_DISTRIBUTED__COMM__TLS__${role^^}__KEY=$folder/$role.key"
# Dask's HTTP pages have no authentication, so they stay on loopback.
private=(--protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
case $role in
    scheduler)
        # These two only feed the dashboard too, and are most of what an idle scheduler does.
        export DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=1s DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL=5s
        export DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__INTERVAL=30s  # it drops copies that tasks need again
        if [ -n "${3:-}" ]; then  # this one faces the network, so it has no page but /health
            export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='["distributed.http.health"]'
            private[-1]=$1:$3
        fi
        exec dask scheduler "${private[@]}" --host "$1" --port "${2:-8786}" ;;
    worker) exec dask worker "$2" "${private[@]}" --host "$1" --nthreads 1 --nworkers "${3:-$(nproc)}" --memory-limit 3GB ;;
    client) exec "$@" ;;
    *) echo "unknown role $role" >&2; exit 2 ;;
esac
