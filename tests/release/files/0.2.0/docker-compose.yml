# A gridring testbed of 4 agents. Written by `gridring deploy compose`: run that to change it.
#
#   docker compose up                       build the image and run
#   docker compose kill n2
#   gridring status runs/compose/latest
#   docker compose down                     the runs stay in runs/compose

x-common: &common
  image: "gridring:${COMPOSE_PROJECT_NAME:-gridring}"
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 5m, max-file: "2"}}

x-member: &member
  <<: *common
  depends_on: {setup: {condition: service_completed_successfully}}
  # While any member holds this lock, setup leaves the keys and the run alone.
  entrypoint: [flock, --shared, --no-fork, /testbed]
  volumes: ["testbed:/testbed:ro"]
  networks: [grid]
  # The name of a dead container must fail at once, and must not be asked of the world outside.
  dns: [127.0.0.1]
  dns_search: ["."]
  dns_opt: ["timeout:1", "attempts:1"]
  labels: {gridring.scenario: "e4bd2c3f9ec551a8"}
  environment: {GRIDRING_FULL_LOG: "${GRIDRING_FULL_LOG:-}"}
  mem_limit: 256m
  stop_grace_period: 3s
  healthcheck:  # is it listening on port 7400?
    test: [CMD, grep, -q, ":1CE8 00000000:0000 0A", /proc/net/tcp]
    interval: 20s

networks:
  grid: {internal: true}
  published: {}

volumes:
  testbed: {}

services:
  observer:
    <<: *member
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-observer"
    user: "61000:61000"
    command: [python, -m, orchestrator.deploy.compose.observe, /testbed/current/testbed/observer.toml]
    volumes: ["testbed:/testbed:ro", "./runs/compose:/work/runs/compose:z"]  # z labels it for SELinux
    networks: {grid: {}, published: {aliases: [page.published]}}
    ports:
      - "127.0.0.1:${GRIDRING_PAGE_PORT:-8400}:${GRIDRING_PAGE_PORT:-8400}"
      - "127.0.0.1:${GRIDRING_OPERATOR_PORT:-7401}:${GRIDRING_OPERATOR_PORT:-7401}"
    mem_limit: 2g
    stop_grace_period: 10s
    healthcheck:  # is it keeping the status fresh?
      test: [CMD-SHELL, "find runs/compose/latest/status.json -mmin -0.2 | grep -q ."]
      interval: 20s

  "physics":
    <<: *member
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-physics"
    user: "61001:61001"
    command: [python, -m, orchestrator.physics.server, /testbed/current/testbed/physics.toml]
    mem_limit: 1g

  "pcc":
    <<: *member
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-pcc"
    user: "61002:61002"
    command: [python, -m, orchestrator.deploy.compose.node, /testbed/current/testbed/agent-0.toml]

  "n0":
    <<: *member
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-n0"
    user: "61003:61003"
    command: [python, -m, orchestrator.deploy.compose.node, /testbed/current/testbed/agent-1.toml]

  "n1":
    <<: *member
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-n1"
    user: "61004:61004"
    command: [python, -m, orchestrator.deploy.compose.node, /testbed/current/testbed/agent-2.toml]

  "n2":
    <<: *member
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-n2"
    user: "61005:61005"
    command: [python, -m, orchestrator.deploy.compose.node, /testbed/current/testbed/agent-3.toml]

  # Makes the keys and the run directory, and exits. It is root so as to give each key to its own
  # container's user, and the run directory to whoever owns this folder.
  setup:
    <<: *common
    build:
      context: "."
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: "${GRIDRING_BASE_IMAGE:-python:3.11-slim}"
    container_name: "${COMPOSE_PROJECT_NAME:-gridring}-setup"
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    # It only looks at who owns this folder, which may be a home that must not be relabelled.
    security_opt: ["no-new-privileges:true", "label:disable"]
    network_mode: none
    command: [python, -m, orchestrator.deploy.compose.setup]
    volumes: ["testbed:/testbed", "./runs:/work/runs:z", ".:/project:ro"]
    environment:
      GRIDRING_PROJECT: "${COMPOSE_PROJECT_NAME:-gridring}"
      GRIDRING_PAGE_PORT: "${GRIDRING_PAGE_PORT:-8400}"
      GRIDRING_OPERATOR_PORT: "${GRIDRING_OPERATOR_PORT:-7401}"
      GRIDRING_OPTIONS_1: |
        {
         "format": 1,
         "scenario": {
          "algorithm": "cbsc-ec",
          "control": "pq",
          "smart": "all",
          "link": "loss 5%",
          "seed": 7,
          "rounds": null,
          "duration_s": null,
          "faults": [],
          "chaos_s": 0.0,
          "broken_links": 0.0,
          "elc_above": null,
          "thevenin": "map",
          "parallel_branches": false,
          "pace_s": null,
          "clock_drift": 0.0,
          "band_pu": [
           0.9,
           1.1
          ],
          "profile": null,
          "speedup": null,
          "meter_noise": 0.0,
          "meter_bias": 0.0,
          "angle_noise_deg": 0.0,
          "angle_bias_deg": 0.0,
          "map_error": 0.0,
          "device": "physics",
          "hosts": false,
          "estimated": false,
          "angles": null,
          "device_s": null,
          "max_loading": null,
          "max_unbalance": null,
          "fairness": 0.0,
          "no_backstop": false,
          "phase_error": 0.0,
          "emulate": ""
         }
        }
      GRIDRING_GRID_1: |
        format = 1
        voltage_v = 230.0
        phases = 1
        load_model = "power"

        [[node]]
        id = "n0"
        parent = "pcc"
        r_ohm = 0.08
        x_ohm = 0.03
        load_w = 6000.0
        load_var = 2500.0

        [[node]]
        id = "n1"
        parent = "n0"
        r_ohm = 0.05
        x_ohm = 0.02
        load_w = 2000.0
        load_var = 800.0
        generator = { rating_va = 8000.0 }

        [[node]]
        id = "n2"
        parent = "n0"
        r_ohm = 0.1
        x_ohm = 0.04
        load_w = 3000.0
        load_var = 1200.0
        generator = { rating_va = 5000.0, available_w = 4000.0 }
