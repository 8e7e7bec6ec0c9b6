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
    command: [bundle, {{ scenario }}, --out, /nodes, --volumes]
    user: root
    network_mode: none
    volumes:
{% if mounted %}
      - ./scenario:/scenario:ro
{% endif %}
{% for name in ["observer", "air"] + devices %}
      - {{ name }}:/nodes/{{ name }}
{% endfor %}

  # It starts as root only to switch to the user who owns this file, so that user owns the results.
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
{% for name in devices %}

  {{ name }}:
    <<: *node
    volumes: ["{{ name }}:/node"]
    networks:
      neighbor: {aliases: [{{ name }}.neighbor]}
      flood: {aliases: [{{ name }}.flood]}
      control: {aliases: [{{ name }}.control]}
{% endfor %}

networks:
  neighbor: {internal: true}
  flood: {internal: true}
  control: {internal: true}

volumes:
{% for name in ["observer", "air"] + devices %}
  {{ name }}:
{% endfor %}
