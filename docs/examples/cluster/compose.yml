# Three nodes behind one balancer. From this folder, the first time:
#
#   openssl rand -hex 32 >secret
#   docker compose run --rm nixie1 cluster init
#   docker compose up -d
#   docker compose exec nixie1 nixie cluster status
#   docker compose exec nixie1 cat /var/lib/nixie/connection-string

x-node: &node
  image: nixie
  build: { context: ../../.., dockerfile: tools/packaging/Dockerfile }
  restart: on-failure
  stop_grace_period: 30s
  secrets: [secret]
  entrypoint:
    - sh
    - -c
    - >-
      [ $$# -gt 0 ] || set -- serve --listen :5672 --hostname localhost --status-listen :5681
      --peer-listen :5680 --peer-address $$HOSTNAME:5680 --cluster-secret /run/secrets/secret
      --join nixie1:5680 --join nixie2:5680 --join nixie3:5680;
      exec nixie "$$@"
    - nixie

services:
  nixie1:
    <<: *node
    hostname: nixie1
    environment: { HOSTNAME: nixie1 }
    volumes: [data1:/var/lib/nixie]
  nixie2:
    <<: *node
    hostname: nixie2
    environment: { HOSTNAME: nixie2 }
    volumes: [data2:/var/lib/nixie]
  nixie3:
    <<: *node
    hostname: nixie3
    environment: { HOSTNAME: nixie3 }
    volumes: [data3:/var/lib/nixie]
  balancer:
    image: haproxy:2.8
    depends_on: [nixie1, nixie2, nixie3]
    ports: ["127.0.0.1:5672:5672"]
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]

secrets:
  secret: { file: ./secret }

volumes:
  data1:
  data2:
  data3:
