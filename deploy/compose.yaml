# A TLS cluster on one host, with no published port. With a job in ./job, and as the user with id 1000:
#   ./tls_cluster.sh certificates certificates && docker compose run --rm driver
x-riskbatch: &riskbatch
  image: riskbatch
  build: {context: .., dockerfile: deploy/Dockerfile}
  pull_policy: build
  init: true
  volumes: ["./certificates:/certificates:ro"]

services:
  scheduler:
    <<: *riskbatch
    command: [tls_cluster.sh, scheduler, /certificates, scheduler]
    restart: unless-stopped
  worker:
    <<: *riskbatch
    command: [bash, -c, 'exec tls_cluster.sh worker /certificates "$$HOSTNAME" tls://scheduler:8786 1']
    depends_on: [scheduler]
    deploy: {replicas: 4}
    restart: unless-stopped
  driver:
    <<: *riskbatch
    profiles: [driver]
    depends_on: [worker]
    volumes: ["./certificates:/certificates:ro", "./job:/job"]
    command: >-
      tls_cluster.sh client /certificates
      riskbatch run /job/job.yaml --out /job/results.zarr --scheduler tls://scheduler:8786 --resume
