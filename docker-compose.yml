# Written by `saddlemesh compose`. Run it with `docker compose up`.

x-image: &image
  image: saddlemesh:${COMPOSE_PROJECT_NAME:-mesh}-latest
  pull_policy: never  # `setup` builds it
  # A container's first process would lose a stop signal that came before it had a handler.
  entrypoint: [env, --block-signal=TERM, saddlemesh]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *image
  command: [compose-node, /node]
  depends_on:
    setup: {condition: service_healthy}
  restart: on-failure

services:
  # Unless a run is going on, this puts each node's own data and new keys in its volume.
  setup:
    <<: *image
    build:
      context: .
      args:
        BASE: ${SADDLEMESH_BASE:-python:3.12-slim}
    command: [compose-setup, scenarios/bundled/quickstart.yaml, /nodes, /dev/shm/ready]
    healthcheck: {test: test -e /dev/shm/ready, interval: 2s, retries: 1800}
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    working_dir: /home
    volumes:
      - ./scenarios/bundled:/home/scenarios/bundled:ro,z
      - {type: volume, source: "air", target: /nodes/air}
      - {type: volume, source: "observer", target: /nodes/observer}
      - {type: volume, source: "device-0", target: /nodes/device-0}
      - {type: volume, source: "device-1", target: /nodes/device-1}
      - {type: volume, source: "device-2", target: /nodes/device-2}
      - {type: volume, source: "device-3", target: /nodes/device-3}
      - {type: volume, source: "device-4", target: /nodes/device-4}
      - {type: volume, source: "device-5", target: /nodes/device-5}
      - {type: volume, source: "device-6", target: /nodes/device-6}
      - {type: volume, source: "device-7", target: /nodes/device-7}
      - {type: volume, source: "device-8", target: /nodes/device-8}
      - {type: volume, source: "device-9", target: /nodes/device-9}
      - {type: volume, source: "device-10", target: /nodes/device-10}
      - {type: volume, source: "device-11", target: /nodes/device-11}

  # It starts as root to switch to the user who owns this file, so that user owns the results.
  observer:
    <<: *node
    command: [compose-node, /node, --results, results]
    restart: "no"  # its exit status is the run's
    stop_grace_period: 5m  # to write the results; a second Ctrl-C does not wait
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, KILL, SETGID, SETUID]
    working_dir: /home
    volumes: ["observer:/node", "./results:/home/results:z", "./docker-compose.yml:/owner:ro,z"]
    networks:
      control: {aliases: [observer.control]}
      page:

  air:
    <<: *node
    volumes: ["air:/node"]
    networks:
      flood: {aliases: [air.flood]}
      control: {aliases: [air.control]}

  "device-0":
    <<: *node
    volumes: [{type: volume, source: "device-0", target: /node}]
    networks:
      neighbor: {aliases: [device-0.neighbor]}
      flood: {aliases: [device-0.flood]}
      control: {aliases: [device-0.control]}

  "device-1":
    <<: *node
    volumes: [{type: volume, source: "device-1", target: /node}]
    networks:
      neighbor: {aliases: [device-1.neighbor]}
      flood: {aliases: [device-1.flood]}
      control: {aliases: [device-1.control]}

  "device-2":
    <<: *node
    volumes: [{type: volume, source: "device-2", target: /node}]
    networks:
      neighbor: {aliases: [device-2.neighbor]}
      flood: {aliases: [device-2.flood]}
      control: {aliases: [device-2.control]}

  "device-3":
    <<: *node
    volumes: [{type: volume, source: "device-3", target: /node}]
    networks:
      neighbor: {aliases: [device-3.neighbor]}
      flood: {aliases: [device-3.flood]}
      control: {aliases: [device-3.control]}

  "device-4":
    <<: *node
    volumes: [{type: volume, source: "device-4", target: /node}]
    networks:
      neighbor: {aliases: [device-4.neighbor]}
      flood: {aliases: [device-4.flood]}
      control: {aliases: [device-4.control]}

  "device-5":
    <<: *node
    volumes: [{type: volume, source: "device-5", target: /node}]
    networks:
      neighbor: {aliases: [device-5.neighbor]}
      flood: {aliases: [device-5.flood]}
      control: {aliases: [device-5.control]}

  "device-6":
    <<: *node
    volumes: [{type: volume, source: "device-6", target: /node}]
    networks:
      neighbor: {aliases: [device-6.neighbor]}
      flood: {aliases: [device-6.flood]}
      control: {aliases: [device-6.control]}

  "device-7":
    <<: *node
    volumes: [{type: volume, source: "device-7", target: /node}]
    networks:
      neighbor: {aliases: [device-7.neighbor]}
      flood: {aliases: [device-7.flood]}
      control: {aliases: [device-7.control]}

  "device-8":
    <<: *node
    volumes: [{type: volume, source: "device-8", target: /node}]
    networks:
      neighbor: {aliases: [device-8.neighbor]}
      flood: {aliases: [device-8.flood]}
      control: {aliases: [device-8.control]}

  "device-9":
    <<: *node
    volumes: [{type: volume, source: "device-9", target: /node}]
    networks:
      neighbor: {aliases: [device-9.neighbor]}
      flood: {aliases: [device-9.flood]}
      control: {aliases: [device-9.control]}

  "device-10":
    <<: *node
    volumes: [{type: volume, source: "device-10", target: /node}]
    networks:
      neighbor: {aliases: [device-10.neighbor]}
      flood: {aliases: [device-10.flood]}
      control: {aliases: [device-10.control]}

  "device-11":
    <<: *node
    volumes: [{type: volume, source: "device-11", target: /node}]
    networks:
      neighbor: {aliases: [device-11.neighbor]}
      flood: {aliases: [device-11.flood]}
      control: {aliases: [device-11.control]}

networks:
  neighbor: {internal: true}
  flood: {internal: true}
  control: {internal: true}
  page: {internal: true}  # for docker-compose.watch.yml; it is here so that `down` removes it

volumes:
  "air":
  "observer":
  "device-0":
  "device-1":
  "device-2":
  "device-3":
  "device-4":
  "device-5":
  "device-6":
  "device-7":
  "device-8":
  "device-9":
  "device-10":
  "device-11":
