# Written by `saddlemesh compose`. Run it with `docker compose up`.

{% if project %}
name: "{{ project }}"  # Compose cannot use all of this folder's name

{% endif %}
x-image: &image
  image: saddlemesh:${COMPOSE_PROJECT_NAME:-mesh}-{{ image_tag }}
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
    command: [compose-setup, {{ scenario }}, /nodes, /dev/shm/ready]
    healthcheck: {test: test -e /dev/shm/ready, interval: 2s, retries: 1800}
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    working_dir: /home
    volumes:
      - ./{{ scenario.parent }}:/home/{{ scenario.parent }}:ro,z
{% for service in services %}
      - {type: volume, source: "{{ service }}", target: /nodes/{{ service }}}
{% endfor %}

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
{% for service, name in devices.items() %}

{% if name is not none %}
  # The device {{ name }}
{% endif %}
  "{{ service }}":
    <<: *node
    volumes: [{type: volume, source: "{{ service }}", target: /node}]
    networks:
      neighbor: {aliases: [{{ service | lower }}.neighbor]}
      flood: {aliases: [{{ service | lower }}.flood]}
      control: {aliases: [{{ service | lower }}.control]}
{% endfor %}

networks:
  neighbor: {internal: true}
  flood: {internal: true}
  control: {internal: true}
  page: {internal: true}  # for docker-compose.watch.yml; it is here so that `down` removes it

volumes:
{% for service in services %}
  "{{ service }}":
{% endfor %}
