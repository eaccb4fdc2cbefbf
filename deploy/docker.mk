.PHONY: compose-file test-docker bench-docker

# The committed file is this command's output, and a test keeps the two in step.
compose-file: $(VENV)/.base
	$(BIN)/gridring deploy compose --out docker-compose.yml --force

test-docker: $(VENV)/.dev
	$(BIN)/pytest -q -rs -m docker tests/docker

bench-docker: $(VENV)/.dev
	$(BIN)/python -m benchmarks.compose
	$(BIN)/python -m benchmarks.container_kills
