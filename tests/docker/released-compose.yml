# Written by `saddlemesh compose`. Run it with `docker compose up`.

x-image: &image
  build:
    context: .
    args:
      BASE: ${SADDLEMESH_BASE:-python:3.12-slim}
  init: true
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *image
  command: [device, /node, --addresses, /node/addresses.txt, --container]
  depends_on:
    setup: {condition: service_completed_successfully}
  restart: on-failure
  cap_drop: [ALL]

services:
  # Each `up` is a new run: this puts a node's own data and new keys in its volume.
  setup:
    <<: *image
    command: [bundle, /scenario/mesh.yaml, --out, /nodes, --volumes]
    user: root
    network_mode: none
    volumes:
      - ./scenario:/scenario:ro
      - observer:/nodes/observer
      - air:/nodes/air
      - device-0:/nodes/device-0
      - device-1:/nodes/device-1

  # It starts as root only to become the owner of this file, who then owns the results.
  observer:
    <<: *node
    command: [device, /node, --addresses, /node/addresses.txt, --container, --out, results]
    user: root
    cap_add: [CHOWN, DAC_READ_SEARCH, SETGID, SETUID]
    working_dir: /home
    volumes: ["observer:/node", "./results:/home/results", "./docker-compose.yml:/owner:ro"]
    networks:
      control: {aliases: [observer.control]}

  air:
    <<: *node
    volumes: ["air:/node"]
    networks:
      flood: {aliases: [air.flood]}
      control: {aliases: [air.control]}

  device-0:
    <<: *node
    volumes: ["device-0:/node"]
    networks:
      neighbor: {aliases: [device-0.neighbor]}
      flood: {aliases: [device-0.flood]}
      control: {aliases: [device-0.control]}

  device-1:
    <<: *node
    volumes: ["device-1:/node"]
    networks:
      neighbor: {aliases: [device-1.neighbor]}
      flood: {aliases: [device-1.flood]}
      control: {aliases: [device-1.control]}

networks:
  neighbor: {internal: true}
  flood: {internal: true}
  control: {internal: true}

volumes:
  observer:
  air:
  device-0:
  device-1:
