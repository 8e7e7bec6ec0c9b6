# Adds the live page at http://127.0.0.1:8000, or at the port in SADDLEMESH_PORT:
#   docker compose -f docker-compose.yml -f docker-compose.watch.yml up

services:
  observer:
    command: [compose-node, /node, --results, results, --watch, "8000"]
    ports: ["127.0.0.1:${SADDLEMESH_PORT:-8000}:8000"]
    environment:
      SADDLEMESH_PUBLISHED_PORT: "${SADDLEMESH_PORT:-8000}"

networks:
  page: {internal: false}
