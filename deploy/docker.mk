.PHONY: compose-file docker-base test-docker bench-docker

# The committed file is this command's output, and a test keeps the two in step.
compose-file: $(VENV)/.base
	$(BIN)/gridring deploy compose --out docker-compose.yml --force

# The tests build it when they need it. That keeps only one core busy, so it can be done beforehand.
docker-base: $(VENV)/.dev
	$(BIN)/python -c 'from tests.docker.stack import base_image; base_image()'

test-docker: $(VENV)/.dev
	$(BIN)/pytest -q -rs -m docker tests/docker

bench-docker: $(VENV)/.dev
	$(BIN)/python -m benchmarks.compose
	$(BIN)/python -m benchmarks.container_kills
